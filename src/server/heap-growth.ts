import { getHeapStatistics, setFlagsFromString } from "node:v8";

const LARGE_HEAP_BYTES = 256 << 20;
const CHECK_EVERY_MS = 1000;

/**
 * V8 lets a heap grow to as much as four times its live size between collections, which for a million locks is
 * gigabytes. A small heap is left alone, since collecting it more often would only cost time. This sets a flag of the
 * whole process, so it is for `cleat serve` and not for an embedded node.
 */
export function restrainHeapGrowth(): void {
  const timer = setInterval(() => {
    if (getHeapStatistics().used_heap_size < LARGE_HEAP_BYTES) return;
    clearInterval(timer);
    setFlagsFromString("--heap-growing-percent=20");
  }, CHECK_EVERY_MS).unref();
}
