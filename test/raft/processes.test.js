import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { planCluster, until } from "./support/replicas.js";

const SCRIPT = fileURLToPath(new URL("support/member-process.js", import.meta.url));

/** `prelude` is shell code that runs first, in the same process. */
function launch(node, prelude = ":") {
  const words = ["-c", `${prelude}; exec "$@"`, "sh", process.execPath, SCRIPT, JSON.stringify(node.options)];
  const child = spawn("sh", words, { stdio: ["ignore", "inherit", "inherit", "ipc"] });
  const exited = once(child, "exit");
  const member = { child, kill: () => (child.kill("SIGKILL"), exited) };
  child.on("message", (news) => Object.assign(member, news, { heardAt: performance.now() }));
  return member;
}

for (const signal of ["SIGKILL", "SIGSTOP"]) {
  test(`another member leads after the leader gets ${signal}`, async (t) => {
    const members = (await planCluster(t, 3)).nodes.map((node) => launch(node));
    try {
      const leader = await until(() => members.find(({ isLeading }) => isLeading));
      await until(() => members.every(({ heardAt }) => heardAt));

      const struckAt = performance.now();
      leader.child.kill(signal);

      const successor = await until(() => members.find((member) => member !== leader && member.isLeading));
      assert.equal(successor.fatal, undefined);
      t.diagnostic(`${Math.round(successor.heardAt - struckAt)} ms without a leader`);
    } finally {
      await Promise.all(members.map((member) => member.kill()));
    }
  });
}

test("a write that fails halts the member with a clear message, and the next start recovers", async (t) => {
  const [node] = (await planCluster(t, 1)).nodes;
  await (await node.start()).set([["before", "kept"]]);
  await node.stop();
  const member = launch(node, "ulimit -f 100");
  try {
    await until(() => member.isLeading);

    member.child.send([["large", "x".repeat(1 << 20)]]);

    assert.match(await until(() => member.fatal), /cannot be read or written .*Check the disk/);
  } finally {
    await member.kill();
  }
  await node.start();
  assert.deepEqual([await node.get("before"), await node.get("large")], ["kept", undefined]);
});
