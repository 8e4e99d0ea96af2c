import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { pathToFileURL } from "node:url";
import { PYTHON, pythonEnvironment, ROOT, skipWithoutPython } from "../conformance/support/languages.js";
import { startCluster, temporaryDirectory } from "../support/cluster.js";
import { skipWithout } from "../support/keys.js";
import { succeed } from "./support/programs.js";

const SOURCE = join(ROOT, "clients/python");
/** Debian keeps the wheels of pip and setuptools here, so that a build needs no package index. */
const WHEELS = "/usr/share/python-wheels";
const OFFLINE = existsSync(WHEELS) ? { PIP_NO_INDEX: "1", PIP_FIND_LINKS: WHEELS } : {};

let cluster;
before(async () => (cluster = await startCluster({ nodes: 1 })));
after(() => cluster?.close());

describe("the Python client", { concurrency: true }, () => {
  for (const python of [PYTHON, "python3.9", "python3.14"]) {
    test(
      `passes its own tests under ${python}`,
      { skip: skipWithout(python, ["-V"], { mustSucceed: true }) },
      async () => {
        const env = { ...cluster.env, ...pythonEnvironment() };
        const output = await succeed([python, "-W", "error", "-m", "unittest"], { cwd: SOURCE, env });
        // Nothing else is printed: no skip, no warning of a socket left open, and no exception on a thread.
        assert.match(output, /^\.+\n-+\nRan \d\d+ tests in \S+\n\nOK\n$/);
      },
    );
  }
});

const skip = skipWithoutPython || skipWithout(PYTHON, ["-c", "import ensurepip"], { mustSucceed: true });
test("pip installs it with no dependency", { skip }, async (t) => {
  const cwd = temporaryDirectory();
  await succeed([PYTHON, "-m", "venv", "venv"], { cwd });
  const python = join(cwd, "venv/bin/python");
  const pip = (...args) => succeed([python, "-m", "pip", "--no-cache-dir", ...args], { cwd, env: OFFLINE });

  async function installAndUse(source, target) {
    await pip("install", "--target", target, source);
    assert.match(readdirSync(join(cwd, target)).join(), /^cleat,cleat-[\d.]+\.dist-info$/);
    assert.ok(existsSync(join(cwd, target, "cleat/py.typed")));
    const script = "import cleat.aio\nwith cleat.connect().lock('installed') as grant: print(grant.name)";
    assert.equal(
      await succeed([python, "-c", script], { cwd, env: { ...cluster.env, PYTHONPATH: target } }),
      "installed\n",
    );
  }

  await t.test("from a wheel", async () => {
    cpSync(SOURCE, join(cwd, "source"), { recursive: true });
    await pip("wheel", "--wheel-dir", "wheels", "./source");
    const [wheel] = readdirSync(join(cwd, "wheels"));
    assert.match(wheel, /-py3-none-any\.whl$/);
    await installAndUse(join("wheels", wheel), "from-wheel");
  });

  await t.test("from a git URL", { skip: !existsSync(join(ROOT, ".git")) && "needs a git checkout" }, () =>
    installAndUse(`git+${pathToFileURL(ROOT)}#subdirectory=clients/python`, "from-git"),
  );
});
