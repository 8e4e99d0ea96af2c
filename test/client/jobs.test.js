// Results, serials and superseding in the client, with streams that are held up or cut at the worst moment.
import assert from "node:assert/strict";
import { test } from "node:test";
import { CleatError } from "../../dist/client/index.js";
import { eventually } from "../support/cluster.js";
import { startInProcess } from "./in-process.js";

const counted = (node, what, count) => eventually(() => node.member.stats()[what] === count, { intervalMs: 5 });
const CUT = new CleatError("unavailable", "cut");

test("withLock reports whether its task threw, and never the error's text", async (t) => {
  const { locks } = (await startInProcess(t)).connect();
  await locks.withLock("job", () => {});
  await assert.rejects(
    locks.withLock("job", () => Promise.reject(new Error("a password"))),
    /a password/,
  );
  const grant = await locks.acquire("job");
  await assert.rejects(grant.release({ result: "fine" }), { code: "invalid" });
  assert.ok(grant.remainingMs() > 0);
  await grant.release({ result: "ok", detail: "42 rows" });
  assert.deepEqual(
    (await locks.history("job")).map(({ result, detail }) => [result, detail]),
    [
      ["ok", "42 rows"],
      ["failed", null],
      ["ok", null],
    ],
  );
  await assert.rejects(
    locks.withLock("job", { as: "host" }, () => {}),
    { code: "invalid" },
  );
});

test("a waiter that was superseded while it heard nothing does not come back as the latest", async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  const { token } = await node.call("acquire", { name: "deploy" });
  let isQueued = false;
  const older = locks.acquire("deploy", { supersede: true, onQueued: () => (isQueued = true) }).catch((error) => error);
  await eventually(() => isQueued);
  wire.holdReplies();
  const newer = node.call("acquire", { name: "deploy", supersede: true, wait: "1h", owner: "newer" });
  await eventually(async () => (await node.call("show", { name: "deploy" })).waiters[0]?.owner === "newer");
  wire.cut(CUT);
  wire.passReplies();
  assert.equal((await older).code, "superseded");
  await node.call("release", { name: "deploy", token });
  assert.equal((await newer).owner, "newer");
});

test("a waiter that loses its lease queues again with a serial, and fails if it could supersede without one", async (t) => {
  const node = await startInProcess(t);
  const { locks } = node.connect();
  for (const name of ["numbered", "plain"]) await node.call("acquire", { name });
  const numbered = locks.acquire("numbered", { supersede: true, serial: 1 });
  const plain = locks.acquire("plain", { supersede: true }).catch((error) => error);
  await counted(node, "waiters", 2);
  node.skip(61_000);
  await node.call("acquire", { name: "a write, which brings a stamp" });
  assert.match((await plain).message, /lost its place/);
  await node.call("release", { name: "numbered", force: true });
  assert.equal((await numbered).serial, 1);
});

test("a grant with a serial whose reply never arrives leaves the period to the next caller", async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  await locks.acquire("its lease is open");
  wire.holdReplies();
  const unheard = locks.acquire("job", { serial: 7 }).catch((error) => error);
  await counted(node, "holders", 2);
  await assert.rejects(node.call("acquire", { name: "job", serial: 7 }), { code: "superseded" });
  node.skip(55_000);
  const standby = node.call("acquire", { name: "job", serial: 7, wait: "1h" });
  await counted(node, "waiters", 1);
  node.skip(6000);
  assert.deepEqual([(await standby).serial, (await standby).previous], [7, null]);
  wire.passReplies();
  assert.ok((await unheard) instanceof CleatError);
});

test("a caller whose own grant has spent the serial unused is not told that the period was taken", async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  wire.drops = ({ command }) => void (command === "confirm" && wire.holdReplies());
  const unheard = locks.acquire("job", { serial: 7 }).catch((error) => error);
  await eventually(() => node.member.state.locks.get("job")?.serial.grant.isConfirmed);
  wire.drops = ({ command }) => command === "confirm";
  node.skip(61_000);
  await node.call("acquire", { name: "a write, which brings a stamp" });
  wire.cut(CUT);
  wire.passReplies();
  assert.equal((await unheard).code, "lost");
});

test("a release that cannot keep its grant says so, and still releases with its result", async (t) => {
  const { locks } = (await startInProcess(t)).connect();
  const grant = await locks.acquire("pool", { as: "host" });
  void grant.signal;
  await assert.rejects(
    locks.release("pool", { token: grant.token, result: "ok", keepFor: "1h" }),
    /cannot be kept.*It is released/,
  );
  await eventually(async () => (await locks.show("pool")).last_run?.result === "ok");
});

test("watchers learn of results, priorities, who forced an ending, and the freezes over what they watch", async (t) => {
  const node = await startInProcess(t);
  const events = [];
  const watch = node.member.watch({ name: "prod/db" }, { send: (batch) => events.push(...batch) > 0, fail() {} });
  t.after(watch.close);
  await eventually(() => events.length > 0);
  const name = "prod/db";
  const { token } = await node.call("acquire", { name, priority: 2, serial: 9 });
  await node.call("release", { name, token, result: "failed", detail: "exit 7" });
  const { id } = await node.call("acquire", { name, as: "web1" });
  await node.call("release", { name, force: true, id, note: "hung" });
  for (const prefix of ["prod/db2", "prod/"]) await node.call("freeze", { prefix, note: "sale" });
  await node.call("thaw", { prefix: "prod/" });
  await eventually(() => events.some(({ type }) => type === "thawed"));
  const said = ({ type, name, priority, serial, as, result, detail, by, note }) =>
    [type, name, priority, serial, as, result, detail, by, note].filter(Boolean).join(" ");
  assert.deepEqual(events.filter(({ type }) => type !== "ready").map(said), [
    "acquired prod/db 2 9",
    "released prod/db 2 9 failed exit 7",
    "acquired prod/db web1",
    "invalidated prod/db web1 caller hung",
    "frozen prod/ caller sale",
    "thawed prod/ caller",
  ]);
});
