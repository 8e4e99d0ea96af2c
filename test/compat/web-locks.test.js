import assert from "node:assert/strict";
import { test } from "node:test";
import { LockManager } from "../../dist/compat/index.js";
import { eventually } from "../support/cluster.js";
import { deferred, sharedCluster } from "./support.js";

const shared = sharedCluster();
const never = () => new Promise(() => {});
const isAbortError = (error) => error instanceof DOMException && error.name === "AbortError";
/** Each on a client of its own, as on separate machines, and apart from other tests' names. */
const managers = (t, ...ids) => ids.map((clientId) => new LockManager(shared.connect(), { prefix: t.name, clientId }));

async function hold(manager, name, options = {}) {
  const [granted, end] = [deferred(), deferred()];
  const done = manager.request(name, options, (lock) => (granted.resolve(lock), end.promise));
  const lock = await Promise.race([granted.promise, done]);
  return { lock, done, release: () => (end.resolve(), done) };
}

test("the callback runs later, and the lock is held until it settles either way", async (t) => {
  const [one, two] = managers(t, "one", "two");
  const isFree = () => two.request("a", { ifAvailable: true }, (lock) => lock !== null);
  let seen;
  const result = one.request("a", (lock) => ((seen = lock), isFree()));
  assert.equal(seen, undefined);
  assert.equal(await result, false);
  assert.deepEqual([seen.name, seen.mode], ["a", "exclusive"]);
  assert.equal(await isFree(), true);

  const thrown = { then: () => assert.fail("what is thrown is not awaited") };
  const throwing = () => {
    throw thrown;
  };
  assert.ok(await one.request("a", throwing).catch((error) => error === thrown));
  assert.equal(await isFree(), true);
});

test("bad arguments reject as the specification says", async (t) => {
  const [one] = managers(t, "one");
  const { signal } = new AbortController();
  const call = () => assert.fail("no lock is granted");
  const typeErrors = [[], ["a"], ["a", {}], ["a", call, {}], ["a", call, undefined], ["a", 1, call], [Symbol(), call]];
  for (const options of [{ mode: "read" }, { mode: null }, { signal: {} }, { signal: null }]) {
    typeErrors.push(["a", options, call]);
  }
  for (const given of typeErrors) await assert.rejects(one.request(...given), TypeError);
  for (const [name, options] of [
    ["-a", {}],
    ["a", { steal: true, ifAvailable: true }],
    ["a", { steal: true, mode: "shared" }],
    ["a", { steal: true, signal }],
    ["a", { ifAvailable: true, signal: AbortSignal.abort() }],
  ]) {
    await assert.rejects(one.request(name, options, call), { name: "NotSupportedError" });
  }
  assert.equal(await one.request(7, null, (lock) => lock.name), "7");
});

test("requests of one tick are granted in order, within a name and across names", async (t) => {
  const [one] = managers(t, "one");
  const indexes = [...Array(150).keys()];
  for (const nameOf of [() => "same", (index) => `name${149 - index}`]) {
    const order = [];
    await Promise.all(indexes.map((index) => one.request(nameOf(index), () => order.push(index))));
    assert.deepEqual(order, indexes);
  }
});

test("a waiting writer holds back later readers, and query sees each earlier request and no later one", async (t) => {
  const [one, two] = managers(t, "one", "two");
  const readers = [await hold(one, "a", { mode: "shared" }), await hold(two, "a", { mode: "shared" })];
  const order = [];
  const requests = ["exclusive", "shared"].map((mode) => two.request("a", { mode }, () => order.push(mode)));
  const snapshot = two.query();
  const late = two.request("b", () => {});
  const entry = (clientId, mode) => ({ name: "a", mode, clientId });
  assert.deepEqual(await snapshot, {
    held: [entry("one", "shared"), entry("two", "shared")],
    pending: [entry("two", "exclusive"), entry("two", "shared")],
  });
  assert.equal(await one.request("a", { mode: "shared", ifAvailable: true }, (lock) => lock), null);
  await Promise.all([...readers.map(({ release }) => release()), ...requests, late]);
  assert.deepEqual(order, ["exclusive", "shared"]);
  assert.deepEqual(await one.query(), { held: [], pending: [] });
});

test("a steal breaks every holder, and goes before the queue", async (t) => {
  const [one, two] = managers(t, "one", "two");
  const readers = [await hold(one, "a", { mode: "shared" }), await hold(one, "a", { mode: "shared" })];
  const broken = readers.map(({ done }) => assert.rejects(done, isAbortError));
  const order = [];
  const waiter = two.request("a", () => order.push("waiter"));
  await two.request("a", { steal: true }, (lock) => order.push(lock.fence > readers[1].lock.fence && "thief"));
  await Promise.all([waiter, ...broken]);
  assert.deepEqual(order, ["thief", "waiter"]);
  assert.ok(isAbortError(readers[0].lock.signal.reason));
});

test("of steals in one tick, the last wins", async (t) => {
  const [one] = managers(t, "one");
  const losers = [{}, { steal: true }].map((options) => assert.rejects(one.request("a", options, never), isAbortError));
  assert.equal(await one.request("a", { steal: true }, () => "last"), "last");
  await Promise.all(losers);
});

test("a signal ends a request with its reason, but only before the grant", async (t) => {
  const [one] = managers(t, "one");
  const call = () => assert.fail("no lock is granted");
  await assert.rejects(one.request("a", { signal: AbortSignal.abort() }, call), isAbortError);

  const [atOnce, queued, late] = [1, 2, 3].map(() => new AbortController());
  const unsent = one.request("a", { signal: atOnce.signal }, call);
  atOnce.abort("changed my mind");
  await assert.rejects(unsent, (reason) => reason === "changed my mind");

  const holder = await hold(one, "a", { signal: late.signal });
  const waiting = one.request("a", { signal: queued.signal }, call);
  assert.equal((await one.query()).pending.length, 1);
  late.abort();
  queued.abort(new Error("too slow"));
  await assert.rejects(waiting, /too slow/);
  const { held, pending } = await one.query();
  assert.deepEqual([held.length, pending.length], [1, 0]);
  await holder.release();
});

test("any string is a name of its own", async (t) => {
  const [one, two] = managers(t, "one", "two");
  const short = ["", "\ud800", "\udc00", "\ufffd", "\0", "a", " a", "é", "e\u0301", "__proto__"];
  const names = [...short, "x".repeat(5000), `${"x".repeat(5000)}y`];
  const holders = await Promise.all(names.map((name) => hold(one, name, { ifAvailable: true })));
  const namesOf = (entries) => entries.map(({ name }) => name);
  assert.deepEqual(namesOf(holders.map(({ lock }) => lock)), names);
  assert.deepEqual(namesOf((await one.query()).held), names);
  assert.deepEqual(namesOf((await two.query()).held).slice(0, short.length), short);
  for (const name of names) assert.equal(await two.request(name, { ifAvailable: true }, (lock) => lock), null);
});

test("holders and the order of requests survive a failover", async (t) => {
  const [one, two] = managers(t, "one", "two");
  const holder = await hold(one, "a");
  const order = [];
  const ask = (index) => two.request("a", () => order.push(index));
  const requests = [0, 1].map(ask);
  await two.query();
  await shared.failover(async () => {
    requests.push(...[2, 3].map(ask));
    assert.equal((await two.query()).pending.length, 4);
    await Promise.all([holder.release(), ...requests]);
  });
  assert.deepEqual(order, [0, 1, 2, 3]);
});

test("a lost lease rejects the request, and the lock passes on", async (t) => {
  const [two] = managers(t, "two");
  const one = new LockManager(shared.connect({ ttl: "1500ms" }), { prefix: t.name });
  const { lock, done } = await hold(one, "a");
  await shared.outage(() => assert.rejects(done, (error) => isAbortError(error) && error.cause.code === "lost"));
  assert.equal(lock.signal.aborted, true);
  assert.ok(await two.request("a", ({ fence }) => fence > lock.fence));
});

test("closing the client ends its locks and its requests", async (t) => {
  const [two] = managers(t, "two");
  const locks = shared.connect();
  const one = new LockManager(locks, { prefix: t.name });
  const ended = [never, never].map((callback) => assert.rejects(one.request("a", callback), isAbortError));
  await one.query();
  await Promise.all([locks.close(), ...ended]);
  await assert.rejects(one.request("a", never), isAbortError);
  await eventually(async () => (await two.query()).held.length === 0);
});
