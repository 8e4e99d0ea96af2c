// What the page shows is in its address, after the #, so that any view can be linked to.

export interface Place {
  /** Empty for the locks. */
  readonly view: "" | "jobs" | "audit";
  /** Empty when no lock is open. */
  readonly lock: string;
  /** A part of the names of the locks or jobs to list. */
  readonly search: string;
  /** A part of the owners to list in the open lock. */
  readonly owner: string;
  /** The one lock whose audit trail to list. */
  readonly name: string;
}

export function currentPlace(): Place {
  const keys = new URLSearchParams(location.hash.slice(1));
  const text = (key: keyof Place): string => keys.get(key) ?? "";
  const asked = text("view");
  const view = asked === "jobs" || asked === "audit" ? asked : "";
  return {
    view,
    lock: view ? "" : text("lock"),
    search: text("search"),
    owner: text("owner"),
    name: text("name"),
  };
}

/** A link to the current place with some of it changed. */
export function linkTo(change: Partial<Place>): string {
  const pairs = Object.entries({ ...currentPlace(), ...change }).filter(([, value]) => value !== "");
  return `#${new URLSearchParams(pairs).toString()}`;
}

/** With an empty name, a link to the list alone. */
export function linkToLock(lock: string): string {
  return linkTo({ view: "", lock, owner: "", name: "" });
}
