// Every interface works on the same names, under the same policy.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as compat from "../../dist/compat/index.js";
import { deferred, recordingLogger, sharedCluster } from "./support.js";

const shared = sharedCluster({
  nodes: 1,
  config: `
peer_secret: a secret for this test
service:
  client_policies:
    - { locks: "open/*", commands: [create, acquire, release, renew, read] }
    - { locks: "no-release/*", commands: [acquire, read] }
`,
});

const patient = { timeout: "20s" };
const FAR_FUTURE = Date.now() + 86_400_000;
const unless = (Refusal) => (error) => (error instanceof Refusal ? false : Promise.reject(error));
const yes = () => true;

/** Each takes `table/id` as forcefully as it can, and says whether it did. */
const TAKERS = {
  client: async (table, id) => (await shared.locks.tryAcquire(`${table}/${id}`)) !== null,
  async dlock(table, id) {
    const logger = recordingLogger();
    const locker = new compat.DLockServer({ locks: shared.locks, logger });
    await locker.unlock(`${table}/${id}`);
    const isTaken = await locker.lock(`${table}/${id}`);
    return logger.lines[1].err ? Promise.reject(logger.lines[1].err) : isTaken;
  },
  "the fenced store": (table, id) =>
    new compat.FencingLockStore(shared.locks, { table, ...patient })
      .insertNewLock(id, "same", 0, FAR_FUTURE)
      .then(yes, unless(compat.LockTakenError)),
  "the lease locker": (table, id) =>
    new compat.LeaseStore(shared.locks, table)
      .lease(id, { lesseeId: "same", leaseDuration: "1h" })
      .then(yes, unless(compat.LeaseNotObtainedError)),
  gcslock: (table, id) =>
    new compat.GcsLock(shared.locks, table, id).acquire("1h").then(yes, unless(compat.LockHeldError)),
  "Web Locks"(table, id) {
    const answer = deferred();
    const manager = new compat.LockManager(shared.locks, { clientId: "same" });
    const request = manager.request(`${table}/${id}`, { ifAvailable: true }, (lock) => {
      answer.resolve(lock !== null);
      return new Promise(() => {});
    });
    return Promise.race([answer.promise, request]);
  },
};

for (const [holder, take] of Object.entries(TAKERS)) {
  test(`a name held through ${holder} is busy through the others, which cannot free it`, async () => {
    const name = `open/${holder}`;
    await shared.locks.create(name, { acquired: false });
    assert.equal(await take("open", holder), true);
    const [{ fence }] = (await shared.locks.show(name)).holders;
    for (const [other, tryToTake] of Object.entries(TAKERS)) {
      if (other !== holder) assert.equal(await tryToTake("open", holder), false, other);
    }
    assert.equal(await new compat.DLockGrpcClient(shared.locks).isPresent(name), true);
    assert.equal(await shared.locks.check(name, { fence }), true);
  });

  test(`the access policy binds ${holder}`, async () => {
    await assert.rejects(take("shut", holder), { code: "denied" });
  });
}

test("a Web Lock's steal waits for a grant that only a token protects", async () => {
  const grant = await shared.locks.acquire("open/guarded", { owner: "deploy" });
  const manager = new compat.LockManager(shared.locks, { prefix: "open/guard", clientId: "thief" });
  const stealing = manager.request("ed", { steal: true }, () => "granted");
  assert.deepEqual(await manager.query(), {
    held: [{ name: "ed", mode: "exclusive", clientId: "deploy" }],
    pending: [{ name: "ed", mode: "exclusive", clientId: "thief" }],
  });
  await grant.release();
  assert.equal(await stealing, "granted");
});

test("dlock's unlock ends its own read locks and leaves others'", async () => {
  const grant = await shared.locks.acquire("open/read", { mode: "shared" });
  const locker = new compat.DLockGrpcClient(shared.locks);
  assert.ok((await locker.rLock("open/read")) && (await locker.unlock("open/read")));
  assert.equal(await locker.rUnlock("open/read"), false);
  assert.equal(await shared.locks.check("open/read", grant.token), true);
});

test("a caller that may not release cannot do so by name", async () => {
  const locker = new compat.DLockGrpcClient(shared.locks);
  assert.deepEqual([await locker.lock("no-release/a"), await locker.unlock("no-release/a")], [true, false]);
  const store = new compat.LockStore(shared.locks, { table: "no-release", ...patient });
  await store.insertNewLock("b", "me", 1000, 0);
  await assert.rejects(store.removeLock("b", 1000, "me"), { code: "denied" });
  await assert.rejects(store.updateUntil("b", 1000, 2000, "me"), { code: "denied" });
});
