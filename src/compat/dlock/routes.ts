// What the HTTP handler and its client agree on. dlock's own verbs are not documented, so these are Cleat's.
import type { NamedCall } from "./locker.js";

interface DLockRoute<Call> {
  readonly call: Call;
  readonly method: "PUT" | "DELETE" | "GET";
  readonly mode: "shared" | null;
  readonly statusOfNo: number;
}

/** Neither PUT nor DELETE can be sent by a page of another origin without the application's consent. */
export const ROUTES: { readonly [Call in NamedCall]: DLockRoute<Call> } = {
  lock: { call: "lock", method: "PUT", mode: null, statusOfNo: 409 },
  rLock: { call: "rLock", method: "PUT", mode: "shared", statusOfNo: 409 },
  unlock: { call: "unlock", method: "DELETE", mode: null, statusOfNo: 404 },
  rUnlock: { call: "rUnlock", method: "DELETE", mode: "shared", statusOfNo: 404 },
  isPresent: { call: "isPresent", method: "GET", mode: null, statusOfNo: 404 },
};

/** URL parsers remove `.` and `..` from a path, however they are encoded, so these names travel as `?name=`. */
export const isDotSegment = (name: string | null): name is "." | ".." => name === "." || name === "..";
