import assert from "node:assert/strict";
import { test } from "node:test";
import { GcsLock, LockHeldError } from "../../dist/compat/index.js";
import { eventually } from "../support/cluster.js";
import { sharedCluster } from "./support.js";

const shared = sharedCluster();
const wholeSeconds = (ms) => Math.floor(ms / 1000) * 1000;

test("the lock is held to a whole second, against its taker too, and closing leaves it", async () => {
  const lock = new GcsLock(shared.locks, "bucket", "daily");
  const earliest = wholeSeconds(Date.now()) + 3_600_000;
  await lock.acquire("1h");
  const latest = wholeSeconds(Date.now()) + 3_600_000;
  await assert.rejects(lock.acquire("1h"), LockHeldError);
  await lock.close();
  await assert.rejects(lock.acquire("1h"), { code: "lost", message: /closed/ });

  const error = await new GcsLock(shared.locks, "bucket", "daily").acquire("1s").catch((thrown) => thrown);
  assert.match(error.message, /^lock held until \d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/);
  assert.ok(error.notBefore >= earliest && error.notBefore <= latest, error.message);
});

test("it can be taken again once its time has passed", async () => {
  const lock = new GcsLock(shared.locks, "bucket", "short");
  const end = wholeSeconds(Date.now()) + 1000;
  await lock.acquire(1000);
  await eventually(() => lock.acquire("1h").then(() => true));
  assert.ok(Date.now() >= end - 5);
});

test("a holder with no expiry gives no time, and a TTL under a second is refused", async () => {
  await shared.locks.acquire("bucket/kept", { ttl: "forever" });
  const lock = new GcsLock(shared.locks, "bucket", "kept");
  await assert.rejects(lock.acquire("1m"), { name: "LockHeldError", notBefore: null });
  for (const ttl of [30, "forever", undefined]) await assert.rejects(lock.acquire(ttl), { code: "invalid" });
});

test("of many that fire during a failover, one wins", async () => {
  const racers = [1, 2, 3, 4].map(() => new GcsLock(shared.connect(), "bucket", "raced"));
  const outcomes = await shared.failover(() => Promise.allSettled(racers.map((lock) => lock.acquire("1h"))));
  const results = outcomes.map(({ status, reason }) => reason?.name ?? status);
  assert.deepEqual(results.sort(), ["LockHeldError", "LockHeldError", "LockHeldError", "fulfilled"]);
});

test("an outage longer than the client's patience is retried", async () => {
  const locks = shared.connect();
  await locks.tryAcquire("warm", { ttl: "1s" });
  let retrying;
  await shared.outage(async () => {
    retrying = new GcsLock(locks, "bucket", "retried").acquire("1h");
    await assert.rejects(new GcsLock(locks, "bucket", "given-up", { retries: 0 }).acquire("1h"), {
      code: "unavailable",
    });
  });
  await retrying;
  assert.equal((await locks.show("bucket/retried")).holder_count, 1);
});
