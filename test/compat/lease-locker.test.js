import assert from "node:assert/strict";
import { test } from "node:test";
import * as compat from "../../dist/compat/index.js";
import { eventually } from "../support/cluster.js";
import { recordingLogger, sharedCluster } from "./support.js";

const { LeaseLocker, LeaseLostError, LeaseNotObtainedError, LeaseStore } = compat;
const shared = sharedCluster();
const as = (lesseeId, leaseDuration = "1h") => ({ lesseeId, leaseDuration });

async function pool(table, ...ids) {
  const store = new LeaseStore(shared.connect(), table);
  for (const id of ids) await store.create(id);
  const logger = recordingLogger();
  return { store, logger, locker: new LeaseLocker(store, { logger }) };
}

test("a lease comes with its item's attributes, and only its lessee renews it", async () => {
  const { store } = await pool("shards");
  const attributes = { owner: "sales", range: [0, 9] };
  await store.create("a", attributes);
  await shared.locks.create("shards/b", { acquired: false, context: { host: "db2" } });
  await shared.locks.acquire("shards/never-created");
  assert.deepEqual(await store.listLeaseIds(), ["a", "b"]);
  assert.deepEqual((await store.lease("b", as("one"))).attributes, { host: "db2" });

  const request = as("one");
  const lease = await store.lease("a", request);
  assert.deepEqual(lease.attributes, attributes);
  assert.equal(lease.request, request);
  await assert.rejects(store.lease("a", as("two")), { name: "LeaseNotObtainedError", message: "Lease Not Obtained" });
  const until = new Date(Date.now() + 7_200_000);
  const renewed = await store.lease("a", request, { until });
  assert.deepEqual([renewed.fence, renewed.until], [lease.fence, until]);
  await assert.rejects(store.lease("unknown", request), LeaseNotObtainedError);
  await assert.rejects(store.lease("a", { leaseDuration: "1h" }), { code: "invalid", message: /lesseeId/ });
});

test("concurrent calls of one lessee get the same lease", async () => {
  const { store } = await pool("twins", "a");
  const [first, second] = await Promise.all([store.lease("a", as("one")), store.lease("a", as("one"))]);
  assert.equal(first.fence, second.fence);
});

test("a lease is no longer than the item's max_hold", async () => {
  await shared.locks.create("capped/a", { acquired: false, maxHold: "1m" });
  const lease = await new LeaseStore(shared.locks, "capped").lease("a", as("one"));
  assert.ok(lease.until.getTime() < Date.now() + 61_000);
});

test("during a failover, each item goes to one lessee", async () => {
  const { locker } = await pool("raced", "a", "b", "c");
  assert.equal((await locker.obtainLease(as("early"))).leaseId, "a");
  await shared.failover(async () => {
    const outcomes = await Promise.allSettled(["x", "y", "z"].map((id) => locker.obtainLease(as(id))));
    const results = outcomes.map(({ value, reason }) => value?.leaseId ?? reason.name);
    assert.deepEqual(results.sort(), ["LeaseNotObtainedError", "b", "c"]);
    assert.equal((await locker.obtainLease(as("early"))).leaseId, "a");
  });
});

test("a waiter is woken by an expiry, and by a new item after a failover, long before it would poll", async () => {
  const { store, locker } = await pool("awaited", "a");
  const first = await store.lease("a", as("one", "500ms"));
  const second = await locker.waitUntilLeaseObtained(as("two"), "1h");
  assert.ok(second.fence > first.fence);

  const waiting = locker.waitUntilLeaseObtained(as("three"), "1h");
  await shared.failover(async () => {
    await store.create("b");
    assert.equal((await waiting).leaseId, "b");
  });
});

test("a wait ends with its signal, or with its client", async () => {
  const { locker } = await pool("empty");
  const controller = new AbortController();
  const waiting = locker.waitUntilLeaseObtained(as("one"), "1h", { signal: controller.signal });
  await assert.rejects(locker.obtainLease(as("one")), LeaseNotObtainedError);
  controller.abort(new Error("enough"));
  await assert.rejects(waiting, /enough/);

  const locks = shared.connect();
  const orphan = new LeaseLocker(new LeaseStore(locks, "empty")).waitUntilLeaseObtained(as("one"), "1h");
  await Promise.all([assert.rejects(orphan, { code: "lost" }), locks.ls().then(() => locks.close())]);
});

test("a heartbeat renews through a failover, and ends with Lease Lost rather than take the item again", async () => {
  const { locker, logger } = await pool("beating", "a");
  const lease = await locker.obtainLease(as("one"));
  const ended = assert.rejects(locker.heartbeat(lease, "20ms"), { name: "LeaseLostError", message: "Lease Lost" });
  await shared.failover(async () => {
    await shared.cluster.leader();
    const { until } = lease;
    await eventually(() => lease.until > until);
  });
  await shared.locks.release("beating/a", { force: true });
  await ended;
  assert.equal((await shared.locks.show("beating/a")).holder_count, 0);
  assert.deepEqual(
    logger.lines.map(({ level }) => level),
    ["info", "error"],
  );
});

test("a heartbeat first renews after one interval, and stops with its signal", async () => {
  const { locker } = await pool("stopped", "a");
  const lease = await locker.obtainLease(as("one"));
  const { until } = lease;
  await locker.heartbeat(lease, "30m", { signal: AbortSignal.timeout(100) });
  assert.equal(lease.until, until);
});

test("a lease that cannot be renewed is lost without word from the cluster", async () => {
  const { locker } = await pool("cut-off", "a");
  const lease = await locker.obtainLease(as("one", "1s"));
  await shared.outage(() => assert.rejects(locker.heartbeat(lease, "50ms"), LeaseLostError));
});

test("the global store is there once it is set up", async () => {
  assert.equal(compat.globalLeaseStore, undefined);
  await pool("global", "a");
  compat.setupGlobalLeaseStore(shared.locks, "global");
  assert.deepEqual(await compat.globalLeaseStore.listLeaseIds(), ["a"]);
});
