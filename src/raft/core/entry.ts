import type { Configuration } from "./configuration.js";

export interface Position {
  readonly index: number;
  readonly term: number;
}

/** The point in the log that a saved state reflects. */
export interface Checkpoint extends Position {
  readonly configuration: Configuration;
}

interface Span {
  readonly term: number;
  readonly firstIndex: number;
  readonly count: number;
}

/** A term has one leader, so two logs that agree on an index and its term also agree on where that entry ends. */
export type LogEntry =
  | (Span & { readonly kind: "run"; readonly data: Uint8Array })
  | (Span & { readonly kind: "noop" })
  | (Span & { readonly kind: "configuration"; readonly configuration: Configuration });

/** Roughly what an entry's objects cost in memory, so that bounds in bytes also hold for tiny entries. */
const ENTRY_OVERHEAD_BYTES = 256;

export function lastIndexOf(entry: LogEntry): number {
  return entry.firstIndex + entry.count - 1;
}

export function sizeOf(entry: LogEntry): number {
  return ENTRY_OVERHEAD_BYTES + (entry.kind === "run" ? entry.data.length : 0);
}

export function isContiguous(afterIndex: number, entries: readonly LogEntry[]): boolean {
  let index = afterIndex;
  for (const entry of entries) {
    if (entry.firstIndex !== index + 1) return false;
    index = lastIndexOf(entry);
  }
  return true;
}
