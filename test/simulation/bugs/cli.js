import { program } from "commander";
import { runSeeds } from "../batch.js";
import { wholeNumber } from "../whole-number.js";
import { BUGS } from "./catalogue.js";
import { plantedSource, withBug } from "./plant.js";

program
  .name("npm run plant-bugs --")
  .description("Plants known bugs, one at a time, in a scratch copy, and shows that the simulator catches each.")
  .argument("[words...]", "only the bugs whose names contain one of these")
  .option("--seeds <count>", "how many seeds a bug may survive", wholeNumber, 2000)
  .option("--verbose", "also print what each checker said")
  .parse();
const { seeds, verbose } = program.opts();

const bugs = BUGS.filter(({ name }) => program.args.length === 0 || program.args.some((word) => name.includes(word)));
if (bugs.length === 0) program.error(`error: no bug's name contains ${program.args.join(" or ")}`);
try {
  bugs.forEach(plantedSource);
} catch (error) {
  program.error(`error: ${error.message} Update test/simulation/bugs/catalogue.js.`);
}

const width = Math.max(...bugs.map(({ name }) => name.length));
const printRow = (bug, checker, seed) => console.log(`${bug.padEnd(width)}  ${checker.padEnd(18)}  ${seed}`);
let caught = 0;
printRow("Bug", "Caught by", "First seed");
for (const bug of bugs) {
  const { failures } = await withBug(bug, (workerUrl) => runSeeds({ seeds, mostFailures: 1, workerUrl }));
  const [failure] = failures;
  if (!failure) {
    printRow(bug.name, "NOT CAUGHT", `none of ${seeds}`);
    continue;
  }
  // A seed that fails anyway would seem to catch every bug.
  const control = await runSeeds({ from: failure.seed, seeds: 1 });
  if (control.failures.length > 0) program.error(`error: seed ${failure.seed} fails even without a planted bug.`);
  caught += 1;
  printRow(bug.name, failure.checker, failure.seed);
  if (verbose) console.log(`  ${failure.message}`);
}
console.log(`Caught ${caught} of ${bugs.length}.`);
process.exitCode = caught === bugs.length ? 0 : 1;
