// Loaded into a node under test. Answers each message with the event loop's longest stall since the last one: by the
// clock, and by the main thread's own time on a processor, which leaves out waiting for one.
import { openSync, readSync } from "node:fs";
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 5 });
delays.enable();

const schedstat = openSync("/proc/thread-self/schedstat", "r");
const buffer = Buffer.alloc(64);
const cpuMs = (): number => parseInt(buffer.toString("latin1", 0, readSync(schedstat, buffer, 0, 64, 0))) / 1e6;
let [lastCpuMs, stallCpuMs] = [cpuMs(), 0];
setInterval(() => {
  const now = cpuMs();
  [lastCpuMs, stallCpuMs] = [now, Math.max(stallCpuMs, now - lastCpuMs)];
}, 2).unref();

process.on("message", () => {
  process.send?.({ stallMs: delays.max / 1e6, stallCpuMs });
  delays.reset();
  stallCpuMs = 0;
});
