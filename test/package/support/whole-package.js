import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { eventually, freePort, request } from "../../support/cluster.js";
import { env, ROOT, run } from "./npm.js";

/** Uses the installed package `cleat`: its two commands, its dashboard and its three entry points. */
export async function useWholePackage(t, project) {
  const installed = readdirSync(join(project, "node_modules/cleat"));
  assert.ok(installed.includes("LICENSE") && !installed.includes("test"), `${installed}`);

  const port = await freePort([1, 2, 100, 101, 102]);
  const [cleat, droneblaster] = ["cleat", "droneblaster"].map((name) => join(project, "node_modules/.bin", name));
  const dev = spawn(cleat, ["dev", "--port", `${port}`], { cwd: project, env });
  const ended = once(dev, "close");
  t.after(() => dev.kill("SIGKILL"));
  let output = "";
  for (const stream of [dev.stdout, dev.stderr]) stream.on("data", (text) => (output += text));
  await eventually(() => output.includes("Ctrl-C") || assert.fail(output), { timeoutMs: 60_000 });

  const endpoints = ["--endpoints", `127.0.0.1:${port}`];
  const token = await run(project, cleat, "acquire", "db", ...endpoints);
  await run(project, droneblaster, "locks", "release", "db", token, ...endpoints);
  assert.match(await run(project, cleat, "run", "db", ...endpoints, "--", "sh", "-c", "echo $CLEAT_FENCE"), /^\d+$/);

  const page = await request(`http://127.0.0.1:${port}/`);
  assert.match(page.headers["content-type"], /^text\/html/);
  const assets = Array.from(page.text.matchAll(/(?:src|href)="([^"]+\.(?:js|css|svg))"/g), ([, path]) => path);
  assert.ok(assets.some((path) => path.endsWith(".js")));
  for (const path of [...assets, "/openapi.json"]) {
    assert.equal((await request(new URL(path, `http://127.0.0.1:${port}/`).href)).status, 200, path);
  }
  dev.kill("SIGINT");
  assert.deepEqual(await ended, [0, null]);

  cpSync(new URL("../consumer.mts", import.meta.url), join(project, "consumer.mts"));
  const compiler = join(ROOT, "node_modules/typescript/bin/tsc");
  const options = ["--strict", "--module", "nodenext", "--target", "es2022", "--lib", "es2022"];
  await run(project, process.execPath, compiler, ...options, "consumer.mts");
  assert.equal(await run(project, process.execPath, "consumer.mjs"), "number busy function");
}
