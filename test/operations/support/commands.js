import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { cleat, startCluster } from "../../support/cluster.js";

/** Runs the command line, which must succeed, and gives what it printed. */
export async function succeed(args, options) {
  const { code, stdout, stderr } = await cleat(args, options);
  assert.equal(code, 0, `cleat ${args[0]}: ${stderr}`);
  return stdout.trim();
}

/** Runs the command line, which must fail with this code and one line that matches. */
export async function fail(args, expectedCode, pattern, options) {
  const { code, stderr } = await cleat(args, options);
  assert.match(stderr, pattern);
  assert.match(stderr, /^cleat: .*\n$/);
  assert.equal(code, expectedCode, stderr);
}

export function wipe(node) {
  rmSync(node.dataDirectory, { recursive: true });
}

/** Restores a backup, and starts it as a lone node under an id and on ports that the old cluster never had. */
export async function startRestored(t, file, ...flags) {
  const cluster = await startCluster({ nodes: 0 });
  t.after(() => cluster.close());
  const node = await cluster.planNode();
  node.id = "phoenix";
  await succeed(["restore", file, "--data", node.dataDirectory, ...flags]);
  await node.start();
  await cluster.ready();
  return node;
}
