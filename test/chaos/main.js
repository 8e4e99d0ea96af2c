// `npm run chaos`
import { randomInt } from "node:crypto";
import { Command, InvalidArgumentError, Option } from "commander";
import { runChaos } from "./chaos-run.js";

function positive(text) {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("Give a number above zero.");
}

const { minutes, nodes, ...given } = new Command("npm run chaos --")
  .description("Runs real clusters under faults, and checks that what their clients were told is linearizable.")
  .option("--minutes <M>", "how long the faults go on, in all", positive, 2)
  .option("--seed <S>", "picks the faults and the work, though not their timing (default: a random one)")
  .addOption(new Option("--nodes <N>", "the cluster's size (default: half the time for each)").choices(["3", "5"]))
  .parse()
  .opts();
const seed = encodeURIComponent(given.seed ?? randomInt(1e9));
const sizes = nodes ? [Number(nodes)] : [3, 5];
const listed = (counts) =>
  Object.entries(counts)
    .sort()
    .map(([name, count]) => `${name} ${count}`)
    .join(", ");

for (const size of sizes) {
  console.log(`${size} nodes for ${minutes / sizes.length} minutes, seed ${seed}`);
  const startedAt = performance.now();
  const onFault = ({ kind, lastsMs }, operations) => {
    const seconds = String(Math.round((performance.now() - startedAt) / 1000)).padStart(5);
    console.log(`${seconds} s ${String(operations).padStart(8)} operations   ${kind}, for ${lastsMs} ms`);
  };
  try {
    const summary = await runChaos({ nodes: size, seed, durationMs: (minutes * 60_000) / sizes.length, onFault });
    const { operations, unknowns, outcomes, faults, interruptions, snapshots, term, checkMs, fences } = summary;
    const faultCount = Object.values(faults).reduce((sum, count) => sum + count, 0);
    console.log(`\nLinearizable: ${operations} operations, ${unknowns} of unknown outcome, checked in ${checkMs} ms`);
    for (const [kind, counts] of Object.entries(outcomes).sort()) console.log(`  ${kind}: ${listed(counts)}`);
    console.log(`${faultCount} faults: ${listed(faults)}`);
    console.log(`${term} terms, ${snapshots} snapshots installed, ${interruptions} peer connections cut`);
    console.log(`A paused holder's late write with fence ${fences.stale} was refused after fence ${fences.current}.\n`);
  } catch (error) {
    console.error(`\nFAILED with ${size} nodes and seed ${seed}. ${error.message}`);
    process.exit(1);
  }
}
