// The time of one call of the command line, against that of starting Node. The calls take turns.
import { output } from "../processes.js";
import { printTable, withSpread } from "../report.js";
import { CLEAT, withCluster } from "../systems/cleat.js";

const TURNS_PER_RUN = 15;

const CALLS: readonly (readonly [label: string, command: (name: string) => [string, ...string[]]])[] = [
  ["`node -e 0`", () => [process.execPath, "-e", "0"]],
  ["`node -e 'require(\"http2\")'`", () => [process.execPath, "-e", 'require("http2")']],
  ["`cleat acquire x`", (name) => [CLEAT, "acquire", `acquire/${name}`]],
  ["`cleat run x -- true`", (name) => [CLEAT, "run", `run/${name}`, "--", "true"]],
];

export async function cli(runs: number): Promise<void> {
  const turns: number[][] = [];
  await withCluster({}, async (cluster) => {
    await cluster.warmUp();
    // Extra authorities would slow every start of Node alike, and so flatter the ratios.
    const env = { CLEAT_ENDPOINTS: cluster.endpoints.join(","), NODE_EXTRA_CA_CERTS: undefined };
    while (turns.length < TURNS_PER_RUN * runs) {
      const times: number[] = [];
      for (const [, command] of CALLS) {
        const [program, ...args] = command(String(turns.length));
        const began = performance.now();
        await output(program, args, env);
        times.push(performance.now() - began);
      }
      turns.push(times);
    }
  });
  const rows = CALLS.map(([label], at) => [
    label,
    withSpread(turns.map((times) => times[at] ?? NaN)),
    withSpread(turns.map((times) => (times[at] ?? NaN) / (times[0] ?? NaN))),
  ]);
  printTable("One command line", ["Call", "Time (ms)", "÷ the first"], rows);
}
