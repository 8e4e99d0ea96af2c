// What is accepted comes back as it went in. test/cluster/one-state.test.js shows the same with real nodes.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { decodeBackup, encodeBackup } from "../../dist/backup/format.js";
import { batchesOf } from "../../dist/backup/offline-state.js";
import { decodeEntry, decodeForwarded, encode, encodeBatches, encodeEntry } from "../../dist/statemachine/encoding.js";
import { decode } from "../../dist/statemachine/message-pack.js";
import { anyClaim, anyCommand, anyName, anyText, anyVariables } from "./any-command.js";
import { keysOf, withoutAbsentKeys, WRITES } from "./any-command.js";
import { Machine, secret } from "./machine.js";

const LEASE = secret(1e6);

for (const op of WRITES) {
  test(`every key of ${op} comes back from the log, and from a forward to the leader`, () => {
    const seen = new Set();
    const property = fc.property(fc.array(anyCommand(op), { minLength: 1, maxLength: 3 }), (commands) => {
      const batches = [["client", 2 ** 40, commands]];
      assert.deepEqual(withoutAbsentKeys(decodeEntry(encodeEntry([0, 0, batches]))[2]), batches);
      assert.deepEqual(withoutAbsentKeys(decodeForwarded(encodeBatches(batches))), batches);
      for (const key of commands.flatMap(Object.keys)) seen.add(key);
    });
    fc.assert(property, { seed: 3, numRuns: 120 });
    assert.deepEqual(
      keysOf(op).filter((key) => !seen.has(key)),
      [],
    );
  });
}

test("the short forms of acquire and release keep their text, also where it repeats", () => {
  const texts = fc.array(fc.tuple(anyName, fc.option(anyText, { nil: undefined }), fc.boolean()), { maxLength: 4 });
  const property = fc.property(texts, (all) => {
    const commands = all.flatMap(([name, owner, isLeased], seq) => {
      const acquire = { op: "acquire", seq, name, token: secret(seq), owner, lease: isLeased ? LEASE : undefined };
      const release = { op: "release", seq, name, token: name };
      const signed = { ...release, source: name, by: owner, result: isLeased ? "ok" : undefined };
      return [acquire, acquire, release, signed, release, signed];
    });
    const batches = withoutAbsentKeys([["client", 0, commands]]);
    assert.deepEqual(withoutAbsentKeys(decodeEntry(encodeEntry([0, 0, batches]))[2]), batches);
  });
  fc.assert(property, { seed: 4, numRuns: 300 });
});

test("a stored command of a form that is not known is refused, and takes nothing", () => {
  const token = secret(1);
  const forms = [
    [2, 1, "db", "tok"],
    [3, 2, "db", token, null, null, null, null],
    [0, 3, "db", token, null, null, null, null, "a condition"],
    [0, 4, "db", token],
    [1, 5, "db", token, null, null, "a condition"],
    { op: "melt", seq: 6, name: "db" },
  ];
  const machine = new Machine();
  const answers = machine.apply(decodeEntry(encode([0, 0, [[machine.client, 0, forms]]]))[2]);
  assert.deepEqual(
    answers.map(({ code, message }) => [code, /not know|unknown/i.test(message)]),
    forms.map(() => ["invalid", true]),
  );
  assert.equal(machine.state.locks.size, 0);
});

test("a record that is cut short, or has more after it, is reported as damage", () => {
  const bytes = Buffer.from(encode([{ text: "x".repeat(300), numbers: [-40_000, 2 ** 40, 0.5] }, undefined, null]));
  for (let length = 0; length < bytes.length; length++)
    assert.throws(() => decode(bytes.subarray(0, length)), /damaged/);
  assert.throws(() => decode(Buffer.concat([bytes, Buffer.of(0)])), /damaged/);
});

async function throughBackup(machine) {
  const records = [];
  const header = { cluster_id: "c", index: 1, time_ms: 0 };
  await decodeBackup("It", encodeBackup(header, batchesOf(machine.state)), (record) => records.push(record));
  machine.load(records);
}

test("a caller's text comes back from a checkpoint and a backup, wherever the state keeps it", async () => {
  const labels = fc.record({ owner: anyText, note: anyText, claim: anyClaim }, { noNullPrototype: true });
  const names = fc.uniqueArray(anyName, { minLength: 3, maxLength: 3 });
  const inputs = [names, labels, labels, labels, anyVariables];
  const property = fc.asyncProperty(...inputs, async ([name, other, deleted], past, held, waiting, context) => {
    const machine = new Machine();
    const take = (keys) => ({ name, names: [other], token: secret(machine.nextIndex), lease: LEASE, ...keys });
    machine.run("open_lease", { lease: LEASE, ttl: "1h" });
    machine.run("create", { name, acquired: false, context });
    machine.run("release", { name, token: machine.run("acquire", take(past)).token });
    machine.run("acquire", take(held));
    machine.run("acquire", take({ ...waiting, wait: "1h" }));
    machine.run("create", { name: deleted, acquired: false });
    machine.run("delete", { name: deleted, force: true });
    const refused = machine.command("acquire", take({}), { key: "k", fingerprint: "f" });
    const refusal = machine.send(refused);

    for (const reload of [() => machine.restart(), () => throughBackup(machine)]) {
      await reload();
      const { holders, waiters, ...lock } = machine.read("show", { name });
      const [ended] = machine.read("history", { name: other }).history;
      for (const [shown, { owner, note, claim }] of [
        [holders[0], held],
        [waiters[0], waiting],
        [ended, past],
      ]) {
        assert.deepEqual([shown.owner, shown.note], [owner, note]);
        if ("claim" in shown)
          assert.deepEqual(shown.claim, { holder: "", ...claim, version: (claim.version ?? 0) + 0 });
      }
      assert.deepEqual([lock.name, holders[0].names], [name, [name, other]]);
      for (const [key, value] of Object.entries(context)) assert.deepEqual(lock.context[key] ?? null, value);
      assert.equal(machine.run("acquire", take({ name: deleted })).code, "deleted");
      assert.deepEqual(machine.send({ ...refused, seq: ++machine.seq }), refusal);
    }
  });
  await fc.assert(property, { seed: 5, numRuns: 200 });
});

test("whatever commands make of the state comes back from a checkpoint and a backup", async () => {
  const command = fc.oneof(...[...WRITES, "acquire", "acquire", "create"].map(anyCommand));
  const property = fc.asyncProperty(fc.array(command, { minLength: 20, maxLength: 20 }), async (commands) => {
    const machine = new Machine();
    machine.run("open_lease", { lease: LEASE, ttl: "1h" });
    for (const each of commands.filter(({ op }) => op !== "close_client")) {
      // Commands have an effect only if they meet the locks, tokens and lease of the earlier ones.
      const ticket = [...machine.state.tickets.values()][each.seq % 3];
      const isNew = each.op === "acquire" || each.op === "create";
      const known = ticket && { name: ticket.locks[0].name, ...(!isNew && { token: ticket.token }) };
      machine.send({ ...each, ...known, ...(isNew && { lease: LEASE }), seq: ++machine.seq });
    }
    const [records, { bytes }] = [machine.dump(), machine.state];
    machine.restart();
    assert.deepEqual([machine.dump(), machine.state.bytes], [records, bytes]);
    await throughBackup(machine);
    assert.deepEqual([machine.dump(), machine.state.bytes], [records, bytes]);
  });
  await fc.assert(property, { seed: 6, numRuns: 100 });
});
