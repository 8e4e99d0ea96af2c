import { Option, program } from "commander";
import { runSeeds } from "./batch.js";
import { simulate } from "./simulate.js";
import { wholeNumber } from "./whole-number.js";

const PROGRESS_EVERY_MS = 5000;

const options = program
  .name("npm run simulate --")
  .description("Runs the cluster and its clients through simulated faults, and checks every promise.")
  .option("--seeds <count>", "how many seeds to run", wholeNumber, 1000)
  .option("--from <seed>", "the first seed", wholeNumber, 1)
  .option("--jobs <count>", "how many threads to use", wholeNumber, 1)
  .addOption(new Option("--seed <seed>", "replay one seed").argParser(wholeNumber).conflicts(["seeds", "from", "jobs"]))
  .option("--trace", "with --seed: print all that happens")
  .parse()
  .opts();
if (options.trace && options.seed === undefined) program.error("error: --trace needs --seed");

const format = (number) => Math.round(number).toLocaleString("en-US");

function printFailure({ seed, violation }) {
  if (!violation) return;
  console.log(`Seed ${seed} fails ${violation.checker} at ${violation.atMs} ms: ${violation.message}`);
  console.log(`  Replay it: npm run simulate -- --seed ${seed} --trace`);
  process.exitCode = 1;
}

function printTotals(totals) {
  for (const what of Object.keys(totals).sort()) console.log(`${format(totals[what]).padStart(13)}  ${what}`);
}

if (options.seed === undefined) {
  let shownAt = performance.now();
  const onResult = (result, { done, failures }) => {
    printFailure(result);
    if (performance.now() - shownAt < PROGRESS_EVERY_MS) return;
    shownAt = performance.now();
    console.error(
      `${format(done)} of ${format(options.seeds)} seeds, ${failures.length} failed, ${format(shownAt / 1000)} s`,
    );
  };
  const { done, failures, totals } = await runSeeds({ ...options, onResult });
  const { user, system } = process.cpuUsage();
  printTotals(totals);
  const cost = `${((user + system) / 1000 / done).toFixed(1)} ms of CPU a seed`;
  console.log(`${format(done)} seeds from ${options.from}: ${failures.length} failed, ${cost}.`);
} else {
  const result = await simulate(options.seed, options.trace ? console.log : undefined);
  printTotals(result.counts);
  printFailure(result);
  if (!result.violation) console.log(`Seed ${result.seed} passes.`);
}
