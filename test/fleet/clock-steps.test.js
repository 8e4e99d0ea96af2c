// What a holder makes of a wall clock that jumps past its lease.
import assert from "node:assert/strict";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, spawnCleat, startCluster, temporaryDirectory } from "../support/cluster.js";
import { Relay } from "./support/relay.js";

let cluster;
before(async () => (cluster = await startCluster({ nodes: 1 })));
after(() => cluster.close());

/** Starts a command under a lock, which ends when its input does, and then makes the holder's clock jump. */
async function jumpUnder(t, words, kind, beforeJump) {
  const relay = await Relay.start(t, cluster.endpoints[0]);
  const file = join(temporaryDirectory(), "jump");
  const preload = new URL("./support/jumping-clock.js", import.meta.url);
  const env = { CLEAT_ENDPOINTS: relay.endpoint, JUMP_FILE: file, NODE_OPTIONS: `--import=${preload}` };
  const run = spawnCleat([...words, "--", "sh", "-c", "echo started; cat"], { env });
  await eventually(() => run.output.stdout === "started\n");
  beforeJump?.(relay);
  writeFileSync(`${file}.new`, kind);
  renameSync(`${file}.new`, file);
  return run;
}

describe("a jump of the wall clock", { concurrency: true, skip: process.platform !== "linux" }, () => {
  for (const words of [
    ["run", "leased"],
    ["run", "bounded", "ttl=14s"],
  ]) {
    test(`costs nothing if the cluster confirms the lock: ${words.join(" ")}`, async (t) => {
      if (words[1] === "bounded") {
        const body = { acquired: false, max_hold: "14s" };
        assert.equal((await cluster.nodes[0].request("/v1/locks/bounded/create", { body })).status, 200);
      }
      const { child, done } = await jumpUnder(t, words, "step");
      // A doubt that was not settled would have ended the command by now.
      await sleep(3000);
      child.stdin.end();
      const { code, stderr } = await done;
      assert.deepEqual([code, stderr], [0, ""]);
    });
  }

  test("ends the command if the cluster cannot be asked", async (t) => {
    const cutOff = (relay) => {
      relay.target = "127.0.0.1:1";
      relay.reset();
    };
    const { output } = await jumpUnder(t, ["run", "cut-off", "ttl=14s"], "step", cutOff);
    // By the steady clock alone, the command would run for at least 6 s more, and be told that its time is nearly up.
    await eventually(() => output.stderr !== "");
    assert.match(output.stderr, /Stopping the command: cut-off was lost/);
  });

  test("ends the command without asking if the boot clock has jumped too", async (t) => {
    const { done } = await jumpUnder(t, ["run", "suspended"], "suspend");
    assert.equal((await done).code, 74);
  });
});
