import os from "node:os";

/** Linux gives its uptime in hundredths of a second. */
const RESOLUTION_MS = 20;

const uptimeLeadMs = (): number => os.uptime() * 1000 - performance.now();

let firstUptimeLeadMs: number | undefined;
let wallLeadMs = 0;
let suspendedMs = 0;

/**
 * The monotonic clock, plus the time that the machine has spent suspended. The uptime is read from a file, so that is
 * done only when the wall clock has jumped, as it does in every suspend.
 */
function linuxBootClock(): number {
  const now = performance.now();
  const leadMs = Date.now() - now;
  if (Math.abs(leadMs - wallLeadMs) > RESOLUTION_MS) {
    wallLeadMs = leadMs;
    firstUptimeLeadMs ??= uptimeLeadMs();
    suspendedMs = Math.max(suspendedMs, uptimeLeadMs() - firstUptimeLeadMs);
  }
  return now + suspendedMs;
}

/** Other systems give their uptime too coarsely. There, any jump of the wall clock is taken for a suspend. */
export const bootClock = process.platform === "linux" ? linuxBootClock : (): number => Date.now();
