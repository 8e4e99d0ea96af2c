// A leader that is behind holds commands back, and lets the clients take turns.
import assert from "node:assert/strict";
import { test } from "node:test";
import { FairQueue, heavyCount } from "../../dist/overload/runs.js";
import { eventually } from "../support/cluster.js";
import { assertOk, startNodes } from "./support/nodes.js";
import { RawStream, secret } from "./support/raw-stream.js";

const acquires = (from, count, keys) =>
  Array.from({ length: count }, (_, at) => ({ op: "acquire", seq: from + at, name: "db", token: "t", ...keys }));

function drain(queue) {
  const runs = [];
  while (!queue.isEmpty) runs.push(queue.takeRun());
  return runs;
}

const seqsOf = (batches, id) =>
  batches.filter(([client]) => client === id).flatMap(([, , commands]) => commands.map(({ seq }) => seq));

test("a client that asks for little is first in the next run, however much another has asked for", () => {
  const queue = new FairQueue();
  queue.add(["flood", 1, acquires(1, 20_000)]);
  queue.add(["bystander", 7, acquires(7, 1)]);
  assert.deepEqual(structuredClone(queue.takeRun()[0]), ["bystander", 7, acquires(7, 1)]);
});

test("every command that is held back comes out once, in its client's order, in runs of a bounded size", () => {
  const queue = new FairQueue();
  const counts = { few: 3, many: 5000, large: 200 };
  for (let from = 0; from < 5000; from += 100) {
    for (const [client, count] of Object.entries(counts)) {
      const keys = client === "large" ? { note: "x".repeat(10_000) } : {};
      if (from < count) queue.add([client, from, acquires(from, Math.min(100, count - from), keys)]);
    }
  }
  const runs = drain(queue);
  for (const [client, count] of Object.entries(counts)) {
    assert.deepEqual(seqsOf(runs.flat(), client), [...Array(count).keys()]);
  }
  for (const run of runs) {
    assert.ok(seqsOf(run, "many").length <= 1024 + 64);
    assert.ok(seqsOf(run, "large").length <= 20);
  }
});

test("more clients than fit in a run all have a turn before any has a second", () => {
  const queue = new FairQueue();
  for (const seq of [1, 2]) for (let client = 0; client < 3000; client++) queue.add([`${client}`, 1, acquires(seq, 1)]);
  const [first, second] = drain(queue);
  assert.deepEqual(new Set([...first, ...second].map(([, , [{ seq }]]) => seq)), new Set([1]));
});

test("a search, a list of names or slots, and a context may be heavy, and a plain cycle is not", () => {
  const count = (...commands) => heavyCount([["client", 0, commands]]);
  assert.equal(count(...acquires(1, 1, { wait: 5 }), { op: "release" }, { op: "renew_lease" }), 0);
  assert.equal(count(...acquires(1, 1, { names: [], holding: [], resources: 1 })), 0);
  for (const keys of [{ holding: ["t"] }, { claim: { scope: "s" } }, { names: ["b"] }, { resources: 4096 }]) {
    assert.equal(count(...acquires(1, 1, keys)), 1);
  }
  const claim = { scope: "s" };
  assert.equal(count({ op: "release_claim", claim }, { op: "update_claim", claim }, { op: "context" }), 3);
});

test("a renewal and another client pass a flood, whose own commands keep their order", async (t) => {
  const [node] = await startNodes(t);
  const { token } = assertOk(await node.post("kept", "acquire", { ttl: "1m" }));
  const [flooder, bystander] = [await RawStream.open(t, node.endpoint), await RawStream.open(t, node.endpoint)];
  const answers = [];
  const callerStream = node.member.openStream({ send: (batch) => answers.push(...batch.answers), end() {} });
  t.after(() => callerStream.close());
  const send = (client, from, commands) =>
    callerStream.receive(
      client,
      from,
      commands.map((command, at) => ({ ...command, seq: from + at })),
    );

  const lease = secret();
  const creates = Array.from({ length: 5000 }, (_, at) => ({ op: "create", name: `flood/${at}`, acquired: false }));
  const last = [
    { op: "open_lease", lease, ttl: 60_000 },
    { op: "renew_lease", lease },
    { op: "renew", name: "kept", token },
  ];
  send(flooder.client, 1, [...creates, ...last]);
  send(bystander.client, 9000, [{ op: "acquire", name: "other", token: secret(), owner: "", ttl: 60_000 }]);
  await eventually(() => answers.length === 5004);

  assert.deepEqual(
    answers.filter(({ error }) => error),
    [],
  );
  const order = answers.map(({ seq }) => seq);
  assert.deepEqual(order.slice(1024, 1026), [5003, 9000]);
  const others = order.filter((seq) => seq < 5003);
  assert.deepEqual(
    others,
    others.toSorted((a, b) => a - b),
  );
});
