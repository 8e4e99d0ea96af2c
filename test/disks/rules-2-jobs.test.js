// Every later version must open the results, serials, freezes and audit trail that version 2 of the lock rules stored.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { connect } from "../../dist/client/index.js";
import { startNode } from "../../dist/server/index.js";
import { startRestored } from "../operations/support/commands.js";
import { temporaryDirectory } from "../support/cluster.js";

const pathOf = (name) => fileURLToPath(new URL(`../fixtures/rules-2-jobs/${name}`, import.meta.url));

async function checkWhole(endpoint) {
  const locks = connect({ endpoints: [endpoint] });
  const take = (name, terms) => locks.acquire(name, { wait: 0, ...terms });
  try {
    for (const prefix of ["saved/", "logged/"]) {
      const { serial, keep_history, last_run, last_success } = await locks.show(`${prefix}job`);
      assert.deepEqual(
        [serial, keep_history, last_run.detail, last_run.priority, last_success.serial],
        [2, 1, "exit 7", 3, 1],
      );
      await assert.rejects(take(`${prefix}job`, { serial: 1 }), { code: "superseded" });
      assert.equal((await take(`${prefix}job`, { serial: 2 })).previous.result, "failed");
      assert.equal((await locks.show(`${prefix}kept`)).holders[0].finished, true);
      const [{ fence }] = (await locks.show(`${prefix}reboot`)).holders;
      assert.equal((await take(`${prefix}reboot`, { as: "web1", serial: 9 })).fence, fence);
      assert.equal((await locks.history(`${prefix}stuck`))[0].end_note, "hung");
      assert.deepEqual(
        (await locks.audit(`${prefix}stuck`)).map(({ action, source }) => [action, source]),
        [["force_release", "127.0.0.1"]],
      );
      await assert.rejects(take(`${prefix}iced`, { priority: 4 }), { reason: "frozen", message: /sale/ });
      await take(`${prefix}iced`, { priority: 5 });
    }
  } finally {
    await locks.close();
  }
}

test("a backup with them restores whole", async (t) => {
  await checkWhole((await startRestored(t, pathOf("jobs.backup"))).endpoint);
});

test("a directory opens with them in its checkpoint and in its log", async (t) => {
  const data = temporaryDirectory();
  cpSync(pathOf("data"), data, { recursive: true });
  const { endpoint, close } = await startNode({ data });
  t.after(close);
  await checkWhole(endpoint);
});
