// How each client's driver is built and started.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { temporaryDirectory } from "../../support/cluster.js";
import { skipWithout } from "../../support/keys.js";

export const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
const DRIVERS = "test/conformance/drivers";

/** The system's own comes before the PATH's, since it is the one that has the system's `cryptography`. */
export const PYTHON = process.env.PYTHON ?? (existsSync("/usr/bin/python3") ? "/usr/bin/python3" : "python3");
export const skipWithoutPython = skipWithout(PYTHON, ["-V"]);
export const skipWithoutGo = skipWithout("go", ["version"]);

export const pythonEnvironment = (root = ROOT) => ({
  PYTHONPATH: join(root, "clients/python"),
  PYTHONPYCACHEPREFIX: join(ROOT, "build/python"),
});

function python(mode) {
  const prepare = (root) => ({
    command: [PYTHON, join(root, DRIVERS, "python.py"), mode],
    env: pythonEnvironment(root),
  });
  const skipSigning = skipWithout(PYTHON, ["-c", "import cryptography"], { mustSucceed: true });
  return { name: `python-${mode}`, skip: skipWithoutPython, skipSigning, prepare };
}

/** `prepare` takes the root of a checkout, and gives the driver's `command` and `env`. */
export const LANGUAGES = [
  { name: "node", skip: false, prepare: (root) => ({ command: [process.execPath, join(root, DRIVERS, "node.js")] }) },
  python("threads"),
  python("asyncio"),
  {
    name: "go",
    skip: skipWithoutGo,
    async prepare(root) {
      const program = join(temporaryDirectory(), "driver");
      const flags = ["-race", "-buildvcs=false", "-o", program];
      await promisify(execFile)("go", ["build", ...flags], { cwd: join(root, DRIVERS, "go") });
      return { command: [program], env: { GORACE: "halt_on_error=1" } };
    },
  },
];

/** The languages that can run here, each with its driver ready to start. */
export function prepareLanguages(languages = LANGUAGES, root = ROOT) {
  const usable = languages.filter(({ skip }) => !skip);
  return Promise.all(usable.map(async (language) => ({ ...language, ...(await language.prepare(root)) })));
}
