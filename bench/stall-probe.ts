// Loaded into a node under test. Answers each message with the event loop's longest stall since the last one.
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 5 });
delays.enable();
process.on("message", () => {
  process.send?.({ stallMs: delays.max / 1e6 });
  delays.reset();
});
