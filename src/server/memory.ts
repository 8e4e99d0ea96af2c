// What a node takes on, given the memory that it has.
import { totalmem } from "node:os";
import { getHeapStatistics } from "node:v8";
import { NODE_LIMITS, type NodeLimits } from "../protocol/limits.js";

const MiB = 1 << 20;
/** The program itself, and its idle buffers. */
const PROGRAM_BYTES = 32 * MiB;
/** The state's share of the heap. The rest is for requests in flight, replies, events and the garbage collector. */
const STATE_SHARE = 0.5;
/** A container also holds what is outside the heap. */
const OUTSIDE_HEAP_BYTES = 128 * MiB;
const HEAP_SHARE = 0.75;
const LEAST_CAPACITY = 4 * MiB;

/** The size of V8's old space. V8 reports only the whole heap's limit, which includes the young generation. */
export function heapBytes(): number {
  const whole = getHeapStatistics().heap_size_limit;
  return Math.min(whole, flaggedHeapBytes() ?? 0.9 * whole, containerHeapBytes());
}

/**
 * For deploy/entrypoint.sh: the flag that gives Node as much heap as its container has room for, or nothing if the heap
 * is already set or there is no limit. By default Node takes half of the container and at most 4 GiB, which cannot be
 * changed once it runs.
 */
export function heapFlag(): string {
  const bytes = containerHeapBytes();
  return flaggedHeapBytes() || bytes > totalmem() ? "" : `--max-old-space-size=${Math.floor(bytes / MiB)}`;
}

function flaggedHeapBytes(): number | undefined {
  const flags = `${process.env.NODE_OPTIONS ?? ""} ${process.execArgv.join(" ")}`;
  const flagged = [...flags.matchAll(/--max[-_]old[-_]space[-_]size[= ](\d+)/g)].at(-1)?.[1];
  return Number(flagged) * MiB || undefined;
}

function containerHeapBytes(): number {
  // Without a limit this is 0, undefined or enormous, by the version of Node.
  const container = process.constrainedMemory() || Infinity;
  return HEAP_SHARE * Math.max(container - OUTSIDE_HEAP_BYTES, container / 2);
}

/** The largest state that such a heap can run, load and restore. */
export function capacityOf(heap: number): number {
  return Math.max(LEAST_CAPACITY, Math.floor((STATE_SHARE * (heap - PROGRAM_BYTES)) / MiB) * MiB);
}

/** The stated limits hold from a heap of 512 MiB. A smaller one takes on less at a time. */
export function nodeLimitsOf(heap: number): Partial<NodeLimits> {
  const share = Math.min(1, heap / (512 * MiB));
  const scaled = ["commandsInFlight", "bytesInFlight", "waitingRequests", "retainedEvents"] as const;
  return Object.fromEntries(scaled.map((name) => [name, Math.ceil(share * NODE_LIMITS[name])]));
}
