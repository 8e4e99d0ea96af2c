import assert from "node:assert/strict";
import { test } from "node:test";
import { CleatError } from "../../dist/client/index.js";
import { FencedLocker, FencingLockStore, LockStore, LockTakenError } from "../../dist/compat/index.js";
import { eventually } from "../support/cluster.js";
import { aborted, recordingLogger, sharedCluster } from "./support.js";

const shared = sharedCluster();
const patient = { timeout: "20s" };
const untilOf = async (name) => (await shared.locks.show(name)).holders[0].claim.version;

test("a lock never expires by itself; the boundary is stealable only without fencing", async () => {
  const plain = new LockStore(shared.locks, patient);
  assert.equal(await plain.insertNewLock("plain", "a", new Date(1000), new Date(0)), null);
  await assert.rejects(plain.insertNewLock("plain", "b", 5000, 999), LockTakenError);
  assert.deepEqual(await plain.insertNewLock("plain", "b", 5000, 1000), {
    ownerName: "a",
    lockedUntil: new Date(1000),
  });

  const fencing = new FencingLockStore(shared.locks, patient);
  const first = await fencing.insertNewLock("fenced", "a", 1000, 0);
  assert.equal(first.stolen, null);
  await assert.rejects(fencing.insertNewLock("fenced", "a", 5000, 1000), { name: "LockTakenError", lockId: "fenced" });
  const second = await fencing.insertNewLock("fenced", "b", 5000, 1001);
  assert.deepEqual(second.stolen, { ownerName: "a", lockedUntil: new Date(1000) });
  assert.ok(second.fence > first.fence);
});

test("updating and releasing need the owner and the exact time", async () => {
  for (const [Store, release] of [
    [LockStore, "removeLock"],
    [FencingLockStore, "releaseLock"],
  ]) {
    const store = new Store(shared.locks, { table: release, ...patient });
    await store.insertNewLock("x", "a", 1000, 0);
    await assert.rejects(store.updateUntil("x", 1001, 2000, "a"), { code: "lost" });
    await assert.rejects(store.updateUntil("x", 1000, 2000, "b"), { code: "lost" });
    await store.updateUntil("x", 1000, 2000, "a");
    await assert.rejects(store[release]("x", 1000, "a"), { code: "lost" });
    await assert.rejects(store[release]("x", 2000, "b"), { code: "lost" });
    await assert.rejects(store[release]("x", 2000), { code: "invalid" });
    await assert.rejects(store[release]("x", new Date(NaN), "a"), { code: "invalid" });
    await store[release]("x", 2000, "a");
    assert.equal((await shared.locks.show(`${release}/x`)).holder_count, 0);
  }
});

test("an older steal is not reported as this call's", async () => {
  await shared.locks.create("dlock/pair", { resources: 2, acquired: false });
  const store = new FencingLockStore(shared.locks, patient);
  await store.insertNewLock("pair", "a", 1000, 0);
  const filler = await shared.locks.acquire("dlock/pair");
  assert.equal((await store.insertNewLock("pair", "b", 9000, 2000)).stolen.ownerName, "a");
  await shared.locks.context("dlock/pair", { token: filler.token, resources: 3 });
  assert.equal((await store.insertNewLock("pair", "c", 9000, 2000)).stolen, null);
});

test("of many thieves during a failover, one steals", async () => {
  const stores = [1, 2, 3].map(() => new FencingLockStore(shared.connect(), patient));
  const first = await stores[0].insertNewLock("prize", "a", 1000, 0);
  const outcomes = await shared.failover(() =>
    Promise.allSettled(stores.map((store, index) => store.insertNewLock("prize", `thief${index}`, 9000, 2000))),
  );
  assert.equal(outcomes.filter(({ reason }) => reason instanceof LockTakenError).length, 2);
  const { fence, stolen } = outcomes.find(({ value }) => value).value;
  assert.ok(fence > first.fence);
  assert.equal(stolen.ownerName, "a");
});

test("the locker steals only what ended more than the clock skew ago", async () => {
  const store = new FencingLockStore(shared.locks, patient);
  await store.insertNewLock("job-x", "dead", Date.now() - 60_000, 0);
  const locker = (maxClockSkew) =>
    new FencedLocker(shared.locks, "me", { lockIdPrefix: "job-", maxClockSkew, ...patient });
  await assert.rejects(locker("1h").tryLock("x"), LockTakenError);
  const bold = locker("30s");
  const lock = await bold.tryLock("x");
  await assert.rejects(bold.tryLock("x"), LockTakenError);
  await bold.close();
  assert.deepEqual([lock.isExpired(), lock.signal.aborted], [true, false]);
  assert.equal((await shared.locks.show("dlock/job-x")).holder_count, 0);
  await assert.rejects(bold.tryLock("x"), { code: "lost" });
});

test("heartbeats keep a lock through a failover", async () => {
  const lock = await new FencedLocker(shared.connect(), "me", { heartbeat: "20ms", ...patient }).tryLock("kept");
  await shared.failover(async () => {
    const until = await untilOf("dlock/kept");
    await eventually(async () => (await untilOf("dlock/kept")) > until);
    assert.deepEqual([lock.isExpired(), lock.warning.aborted], [false, false]);
    await lock.unlock();
    assert.equal(await shared.locks.check("dlock/kept", { fence: lock.fence }), false);
  });
});

test("heartbeats that time out in an outage do not cost the lock", async () => {
  const logger = recordingLogger();
  const locker = new FencedLocker(shared.connect(), "me", { heartbeat: "20ms", timeout: "300ms", logger });
  const lock = await eventually(() => locker.tryLock("unsure"));
  const failures = () => logger.lines.filter(({ err }) => err?.reason === "outcome_unknown").length;
  await shared.outage(() => eventually(() => failures() >= 2));
  const thawedTime = Date.now();
  await eventually(async () => (await untilOf("dlock/unsure")) > thawedTime + 60_000);
  assert.equal(lock.isExpired(), false);
  await locker.close();
});

test("a heartbeat that was applied but never answered does not cost the lock", async () => {
  const locks = shared.connect();
  const updateClaim = locks.updateClaim.bind(locks);
  let repliesToDrop = 2;
  locks.updateClaim = async (...given) => {
    const holder = await updateClaim(...given);
    if (holder && repliesToDrop-- > 0) throw new CleatError("unavailable", "No reply.", { reason: "outcome_unknown" });
    return holder;
  };
  const lock = await new FencedLocker(locks, "me", { heartbeat: "20ms", ...patient }).tryLock("unanswered");
  await eventually(() => repliesToDrop < 0 || lock.isExpired());
  assert.equal(lock.isExpired(), false);
  await lock.unlock();
  assert.equal((await locks.show("dlock/unanswered")).holder_count, 0);
});

test("without heartbeats a lock warns, then expires, and stays expired", async () => {
  const options = { lease: "2s", warnAfter: "1s", heartbeat: "1h", ...patient };
  const lock = await new FencedLocker(shared.locks, "me", options).tryLock("fading");
  const until = await untilOf("dlock/fading");
  await aborted(lock.warning);
  assert.ok(Date.now() >= until - 1000);
  await eventually(() => lock.signal.aborted);
  assert.ok(Date.now() >= until);
  assert.equal(lock.isExpired(), true);
  await lock.unlock();
  assert.equal((await shared.locks.show("dlock/fading")).holder_count, 0);
});

test("the next heartbeat finds that the lock was stolen", async () => {
  const lock = await new FencedLocker(shared.locks, "me", { heartbeat: "20ms", ...patient }).tryLock("taken");
  await new LockStore(shared.locks, patient).insertNewLock("taken", "thief", 1, Date.now() + 3_600_000);
  await aborted(lock.signal);
  assert.match(lock.signal.reason.message, /stolen/);
  await lock.unlock();
  assert.equal((await shared.locks.show("dlock/taken")).owner, "thief");
});
