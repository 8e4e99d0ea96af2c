// Runs the job of the workflow that its argument names, imitating as much of GitHub's runner as that workflow uses.
// Like the real one, it is a process that lasts for one job. Its output is the job's log, and SIGINT cancels the job.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { runInNewContext } from "node:vm";
import { parse } from "yaml";

const [definition] = Object.values(parse(readFileSync(process.argv[2], "utf8")).jobs);
const RUNNER_TEMP = mkdtempSync(resolve(`temp-${process.env.WHO}-`));
const GITHUB_ENV = join(RUNNER_TEMP, "variables");
const { CLEAT_ENDPOINTS, ...inherited } = process.env;

const job = { status: "success" };
const context = {
  job,
  steps: {},
  vars: { CLEAT_ENDPOINTS },
  success: () => job.status === "success",
  cancelled: () => job.status === "cancelled",
};
/** The workflow's expressions mean the same in JavaScript. */
const expand = (text) => text.replace(/\$\{\{(.*?)\}\}/g, (_, expression) => runInNewContext(expression, context));
const expandAll = (env = {}) => Object.fromEntries(Object.entries(env).map(([name, text]) => [name, expand(text)]));

let running;
process.on("SIGINT", () => {
  job.status = "cancelled";
  running?.kill("SIGINT");
});

async function runStep(step) {
  const added = [...readFileSync(GITHUB_ENV, "utf8").matchAll(/^(\w+)=(.*)$/gm)].map((match) => match.slice(1));
  const shown = { ...expandAll(definition.env), ...Object.fromEntries(added), ...expandAll(step.env) };
  const script = join(RUNNER_TEMP, "step.sh");
  writeFileSync(script, expand(step.run));
  console.log(`Run ${expand(step.run)}\nenv: ${JSON.stringify(shown)}`);
  const env = { ...inherited, RUNNER_TEMP, GITHUB_ENV, ...shown };
  running = spawn("bash", ["-e", script], { env, stdio: ["ignore", "inherit", "inherit"] });
  const [code] = await once(running, "exit");
  if (code !== 0) console.log(`Step "${step.name}" ended with ${code}`);
  return code === 0 ? "success" : "failure";
}

writeFileSync(GITHUB_ENV, "");
for (const step of definition.steps.filter(({ run }) => run)) {
  const outcome = expand(step.if ?? "${{ success() }}") === "true" ? await runStep(step) : "skipped";
  if (step.id) context.steps[step.id] = { outcome };
  if (outcome === "failure" && context.success()) job.status = "failure";
}

// The real runner now kills what the steps left behind. This one leaves that to the test, and can wait to be told to end.
console.log(`Job: ${job.status}`);
if (process.env.LINGER) await once(process.stdin, "data");
process.exit(context.success() ? 0 : 1);
