import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { test } from "node:test";
import { startInProcess } from "./in-process.js";

// These are stored with each idempotency key. Were one to change, a repeat across an upgrade would be refused.
const FINGERPRINTS = [
  ["acquire", { name: "a", wait: "5s", ttl: 60 }, "6f46795fd70361a5aae5f078febbf98c"],
  ["acquire", { ttl: "1m", timeout: 5, name: "b" }, "2b09c1683a392a8c8618ee52a6edbcdb"],
  ["acquire", { claim: { version: 1, scope: "s" }, name: "c", names: "d,e" }, "aee687af8d7a73e091d499cdc688180b"],
  ["create", { context: { k: 1 }, name: "f", acquired: "no" }, "d2243962c68a8a069fb5b48c20362be1"],
];

test("a request's fingerprint stays the same from release to release", async (t) => {
  const node = await startInProcess(t);
  const submit = t.mock.method(node.member.host.proposer, "submit");
  for (const [command, input] of FINGERPRINTS) await node.call(command, input, { idempotencyKey: randomUUID() });
  const commands = submit.mock.calls.flatMap(({ arguments: [[, , batch]] }) => batch);
  assert.deepEqual(
    commands.flatMap(({ fingerprint }) => fingerprint ?? []),
    FINGERPRINTS.map(([, , fingerprint]) => fingerprint),
  );
});
