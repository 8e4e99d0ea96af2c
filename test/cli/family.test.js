import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { test } from "node:test";
import { Family } from "../../dist/cli/supervise/family.js";
import { listFromPs } from "../../dist/cli/supervise/process-table.js";
import { isAlive, shellFor } from "./support/shell.js";

// `cleat run` takes this path where there is no /proc.
test("ps finds a family by descent and by its mark, and no bystander", async (t) => {
  const shell = shellFor(t, "");
  const mark = randomUUID();
  const bystander = shell.start("exec sleep 600");
  const command = shell.start("(sleep 600 & echo orphan $!); env -i sleep 600 & echo child $!; wait", { MARK: mark });
  const [, orphan, child] = await command.prints(/orphan (\d+)\nchild (\d+)/);
  const pids = [command.pid, Number(orphan), Number(child)];

  const family = new Family(mark, listFromPs);
  family.adopt({ pid: command.pid, isLeader: false });
  assert.deepEqual(new Set(family.members().map(({ pid }) => pid)), new Set(pids));

  assert.deepEqual(await family.kill(), []);
  assert.deepEqual(pids.filter(isAlive), []);
  assert.ok(isAlive(bystander.pid));
});
