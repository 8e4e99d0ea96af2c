import assert from "node:assert/strict";
import { PassThrough } from "node:stream";
import { test } from "node:test";
import { Outbox } from "../../dist/overload/outbox.js";
import { NODE_LIMITS } from "../../dist/protocol/limits.js";

const MiB = Buffer.alloc(1 << 20);

test("streams that do not read share one budget, which comes back when they close", () => {
  const total = { bytes: 0 };
  const open = () => new Outbox(new PassThrough(), NODE_LIMITS, total);
  const takes = (outbox, most) => Array.from({ length: most }).findIndex(() => !outbox.send(MiB));
  const idle = Array.from({ length: 32 }, open);
  for (const outbox of idle) assert.equal(takes(outbox, 4), -1);

  const late = open();
  assert.equal(takes(late, 4), 1);
  assert.equal(late.allowedBytes, 65_536);

  for (const outbox of [...idle, late]) outbox.discard();
  assert.equal(total.bytes, 0);
  assert.equal(takes(open(), 20), 8);
});
