// Runs every `stride`th seed of a range, and reports each to the thread that started it.
import { parentPort, workerData } from "node:worker_threads";
import { simulate } from "./simulate.js";

// Refusals are routine here, and their stacks are much of the cost. A replay with a trace has them.
Error.stackTraceLimit = 0;

const { first, end, stride } = workerData;
for (let seed = first; seed < end; seed += stride) parentPort.postMessage(await simulate(seed));
