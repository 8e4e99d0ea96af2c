import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { test } from "node:test";
import { CleatError } from "../../dist/client/index.js";
import { eventually } from "../support/cluster.js";
import { startInProcess } from "./in-process.js";

const OPTIONS = { timeout: 60_000 };
const soon = (check) => eventually(check, { intervalMs: 5 });
const counted = (node, what, count) => soon(() => node.member.stats()[what] === count);

/** Fails, rather than hangs, if the promise never settles. */
async function settled(promise) {
  let isSettled = false;
  const note = () => (isSettled = true);
  promise.then(note, note);
  await soon(() => isSettled);
  return promise;
}

test("two requests with one idempotency key on one node both get the grant", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { token } = await node.call("acquire", { name: "a" });
  const idempotencyKey = randomUUID();
  const ask = (signal) => node.call("acquire", { name: "a", wait: "forever" }, { idempotencyKey, signal });
  const hangUp = new AbortController();
  const [first, second, third] = [ask(), ask(), ask(hangUp.signal)];
  await counted(node, "waiters", 1);
  await counted(node, "commandsInFlight", 0);
  hangUp.abort();
  await assert.rejects(third);
  await node.call("release", { name: "a", token });
  const grants = await settled(Promise.all([first, second]));
  assert.equal(grants[0].token, grants[1].token);
});

test("a repeat that comes after its waiter was dropped is told so without a storm of retries", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  await node.call("acquire", { name: "a" });
  const idempotencyKey = randomUUID();
  const ask = (signal) => node.call("acquire", { name: "a", wait: "forever" }, { idempotencyKey, signal });
  const hangUp = new AbortController();
  const first = ask(hangUp.signal);
  await counted(node, "waiters", 1);
  hangUp.abort();
  await assert.rejects(first);
  await soon(() => node.skip(11_000) && node.member.stats().waiters === 0);

  const before = node.member.state.index;
  await assert.rejects(ask(), { code: "lost" });
  assert.ok(node.member.state.index - before < 100, `${node.member.state.index - before} log entries`);
});

test("a gateway that is closing takes no new waiter", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  await node.call("acquire", { name: "a" });
  const closed = node.gateway.close();
  await assert.rejects(settled(node.call("acquire", { name: "a", wait: "forever" })), { code: "unavailable" });
  await closed;
  assert.equal(node.member.stats().waiters, 0);
});

test("a grant that its own client releases by token is no longer believed in", OPTIONS, async (t) => {
  const { locks } = (await startInProcess(t)).connect();
  const grant = await locks.acquire("a");
  assert.equal(await locks.release("other", { token: grant.token, ifHeld: true }), false);
  assert.ok(grant.remainingMs() > 0);
  assert.equal(await locks.release("a", grant.token), true);
  assert.equal(grant.remainingMs(), 0);
  assert.equal(grant.signal.aborted, false);
  assert.equal((await locks.show("a")).holder_count, 0);
});

test(
  "a forced release tells the holder, though it came from the holder's client with its token",
  OPTIONS,
  async (t) => {
    const { locks } = (await startInProcess(t)).connect();
    const grant = await locks.acquire("a");
    await locks.release("a", { token: grant.token, force: true });
    await soon(() => grant.signal.aborted);
  },
);

test("every copy of a resumed grant learns of its end", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks } = node.connect();
  async function twoCopies(name) {
    const grant = await locks.acquire(name, { ttl: "1h" });
    const copies = [grant, await locks.resume(name, grant.token)];
    assert.ok(copies.every(({ signal }) => !signal.aborted));
    await locks.exists(name);
    return copies;
  }
  const invalidated = await twoCopies("a");
  await node.call("release", { name: "a", force: true });
  await soon(() => invalidated.every(({ signal }) => signal.aborted));

  const [released, other] = await twoCopies("b");
  await released.release();
  assert.equal(other.remainingMs(), 0);
});

test("withLock reports a loss of which it had not heard when its task ended", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  const work = locks.withLock("a", async () => {
    wire.holdReplies();
    await node.call("release", { name: "a", force: true });
  });
  await soon(() => wire.sent.includes("release"));
  wire.passReplies();
  await assert.rejects(work, { code: "lost" });
});

test("a stale read of context needs no majority", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  await node.call("create", { name: "a", resources: 3 });
  const { locks, wire } = node.connect();
  assert.equal((await locks.context("a", { stale: true })).resources, 3);
  assert.deepEqual(wire.sent, ["context"]);
});

test("an acquire whose stream is refused after it was sent leaves nothing held", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  await locks.acquire("keeps the lease alive");
  wire.holdReplies();
  const refused = assert.rejects(locks.acquire("a"), { code: "denied" });
  await counted(node, "holders", 2);
  wire.cut(new CleatError("denied", "Not here."));
  wire.passReplies();
  await refused;
  await counted(node, "holders", 1);
});

test("a cancel outlasts a node that refuses its stream", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  await locks.acquire("keeps the lease alive");
  const holder = await node.call("acquire", { name: "a" });
  const giveUp = new AbortController();
  const aborted = assert.rejects(locks.acquire("a", { signal: giveUp.signal }));
  await counted(node, "waiters", 1);
  wire.drops = ({ command }) => command === "cancel";
  giveUp.abort();
  await soon(() => wire.sent.includes("cancel"));
  wire.drops = () => false;
  wire.cut(new CleatError("denied", "Not here."));
  await aborted;
  await node.call("release", { name: "a", token: holder.token });
  await counted(node, "holders", 1);
});

test("a grant is still followed after a node has refused its stream", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  const { signal } = await locks.acquire("a", { ttl: "1h", wait: 0 });
  await locks.exists("a");
  wire.cut(new CleatError("denied", "Not here."));
  await node.call("release", { name: "a", force: true });
  await soon(() => signal.aborted);
});

test("close takes back an acquire that is under way, though it hangs on no lease", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  await (await locks.acquire("opens the client")).release();
  wire.holdReplies();
  const acquired = locks.acquire("a", { ttl: Infinity, wait: 0 });
  await counted(node, "holders", 1);
  const closed = locks.close();
  await assert.rejects(acquired, { code: "lost" });
  assert.equal(node.member.stats().holders, 0);
  wire.passReplies();
  await closed;
});

test("a write that close cuts short says that its outcome is unknown", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect();
  await (await locks.acquire("opens the client")).release();
  wire.holdReplies();
  const created = locks.create("a", { acquired: false });
  await counted(node, "locks", 2);
  // As after an outage, so that close does not wait for the answer.
  locks.session.seemsUnavailable = true;
  await Promise.all([locks.close(), assert.rejects(created, { code: "unavailable", reason: "outcome_unknown" })]);
});

test("a candidate who has released the grant can campaign again", OPTIONS, async (t) => {
  const election = (await startInProcess(t)).connect().locks.election("a");
  const first = await election.campaign("one");
  await assert.rejects(election.campaign("again"), { code: "invalid" });
  await first.release();
  assert.ok((await election.campaign("two")).fence > first.fence);
});

test("a grant that shrinks before it is delivered arrives shrunk", OPTIONS, async (t) => {
  const node = await startInProcess(t);
  const { locks, wire } = node.connect({ ttlMs: 4000 });
  const { grant: holder } = await node.call("create", { name: "a", resources: 3 });
  const acquired = locks.acquire("a", { resources: 3 });
  await counted(node, "waiters", 1);
  // With its lease in doubt, the client holds the grant back. The lease is kept alive from elsewhere meanwhile.
  wire.drops = ({ command }) => command === "renew_lease";
  const [lease] = node.member.state.leases.values();
  node.member.state.leaseTimers.schedule(lease, lease.dueAt + 60_000);
  await soon(() => locks.leases.current().timeLeftMs < 2000);
  await node.call("release", { name: "a", token: holder.token });
  await node.call("release", { name: "a", force: true, resources: 2 });
  wire.drops = () => false;
  wire.cut(new CleatError("unavailable", "Cut."));
  const { resources, slots } = await acquired;
  assert.deepEqual({ resources, slots }, { resources: 1, slots: [0] });
});
