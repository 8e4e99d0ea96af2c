// A value that is refused may be a secret that was put in the wrong place, and messages end up in logs.

const TELLTALE = /-----|PRIVATE KEY|secret[:=\s]|:.*@|[\w+/=-]{24}/is;

/** Errs towards yes: all that it costs is that a message does not repeat the value. */
export function mayBeSecret(value: string): boolean {
  // Messages show less than this, and a request's value may be huge.
  const start = value.slice(0, 256);
  const runs = start.match(/[\w+/=-]{16,}/g) ?? [];
  return TELLTALE.test(start) || runs.some((run) => /\d|(?:[a-z].*[A-Z].*){3}/.test(run));
}

export const NOT_SHOWN = "(not shown, as it may be a secret)";

/** The start of a value, in quotes, for a message that refuses it. */
export function quoted(value: string): string {
  return mayBeSecret(value) ? NOT_SHOWN : JSON.stringify(value.slice(0, 64));
}
