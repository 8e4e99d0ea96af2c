// What the page shows is in its address, after the #, so that any view can be linked to.

export interface Place {
  /** Empty when no lock is open. */
  readonly lock: string;
  readonly search: string;
}

export function currentPlace(): Place {
  const keys = new URLSearchParams(location.hash.slice(1));
  return { lock: keys.get("lock") ?? "", search: keys.get("search") ?? "" };
}

/** A link to the current place with some of it changed. */
export function linkTo(change: Partial<Place>): string {
  const pairs = Object.entries({ ...currentPlace(), ...change }).filter(([, value]) => value !== "");
  return `#${new URLSearchParams(pairs).toString()}`;
}
