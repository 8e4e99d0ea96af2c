// npm run bench -- [SCENARIO ...] [--runs N]
import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { cli } from "./scenarios/cli.js";
import { compare } from "./scenarios/compare.js";
import { crowd } from "./scenarios/crowd.js";
import { faults } from "./scenarios/faults.js";
import { limits } from "./scenarios/limits.js";
import { paths } from "./scenarios/paths.js";
import { queues } from "./scenarios/queues.js";
import { regions } from "./scenarios/regions.js";
import { scale } from "./scenarios/scale.js";
import { soak } from "./scenarios/soak.js";

const SCENARIOS: Record<string, (runs: number) => Promise<void>> = {
  compare,
  paths,
  cli,
  faults,
  scale,
  crowd,
  queues,
  regions,
  limits,
  soak,
};
const NAMES = Object.keys(SCENARIOS);

function readArguments(): { names: string[]; runs: number } | undefined {
  try {
    const { values, positionals } = parseArgs({
      options: { runs: { type: "string", default: "3" } },
      allowPositionals: true,
    });
    const names =
      positionals.length === 0 ? ["compare"] : positionals.flatMap((name) => (name === "all" ? NAMES : name));
    return /^[1-9]\d*$/.test(values.runs) && names.every((name) => NAMES.includes(name))
      ? { names, runs: Number(values.runs) }
      : undefined;
  } catch {
    return undefined;
  }
}

const request = readArguments();
if (!request) {
  console.error(`Usage: npm run bench -- [${NAMES.join(" | ")} | all ...] [--runs 3]`);
  process.exit(2);
}
const machine = `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`;
console.log(`${machine}. Medians of ${request.runs} runs, with the lowest and the highest.`);
for (const name of request.names) await SCENARIOS[name]?.(request.runs);
