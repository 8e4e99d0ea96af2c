// How a node and its clients behave when there are many of them. The simulator has the whole story.
import assert from "node:assert/strict";
import { test } from "node:test";
import { sendAway } from "../../dist/api/send-away.js";
import { LeaderSearch } from "../../dist/client/leader-search.js";
import { Patience } from "../../dist/client/patience.js";
import { Standby } from "../../dist/client/standby.js";
import { gatheringMs } from "../../dist/node/renewals.js";
import { startNodes } from "../limits/support/nodes.js";
import { RawStream } from "../limits/support/raw-stream.js";
import { eventually, startCluster } from "../support/cluster.js";
import { client } from "./support/clients.js";

test("a renewal waits for others for at most a twentieth of its ttl, and less when it is late or alone", () => {
  const waitOf = (ttlMs, leftMs, clients, commands = [{ op: "renew_lease", lease: "l" }]) =>
    gatheringMs({ now: 0, leases: new Map([["l", { ttlMs, dueAt: leftMs }]]) }, commands, clients);
  assert.deepEqual([waitOf(1000, 750, 4000), waitOf(10_000, 7500, 4000), waitOf(1e9, 1e9, 4000)], [50, 150, 150]);
  assert.deepEqual([waitOf(10_000, 3000, 4000), waitOf(10_000, 500, 4000), waitOf(10_000, 7500, 3)], [30, 0, 0]);
  assert.equal(waitOf(10_000, 7500, 4000, [{ op: "renew_lease", lease: "l" }, { op: "acquire" }]), 0);
  assert.equal(waitOf(10_000, 7500, 4000, [{ op: "renew_lease", lease: "unknown" }]), 0);
});

test("gathered renewals share one entry, are answered after it, and leave out a caller that has gone", async (t) => {
  const [{ member }] = await startNodes(t);
  const callers = Array.from({ length: 200 }, (_, at) => {
    const caller = { answers: [], client: "", lease: `${at}`.padStart(32, "0") };
    const callerStream = member.openStream({ send: ({ answers }) => caller.answers.push(...answers), end() {} });
    const send = (command) => callerStream.receive(caller.client, 0, [command]);
    return Object.assign(caller, { send, close: () => callerStream.close() });
  });
  const answered = (some, count) => eventually(() => some.every(({ answers }) => answers.length === count));
  for (const caller of callers) caller.send({ op: "open_client", seq: 1, secret: caller.lease });
  await answered(callers, 1);
  for (const caller of callers) {
    caller.client = caller.answers[0].reply.client;
    caller.send({ op: "open_lease", seq: 2, lease: caller.lease, ttl: 600_000 });
  }
  await answered(callers, 2);
  const deadlines = () => callers.map(({ lease }) => member.state.leases.get(lease).dueAt);
  const earlier = deadlines();
  const gather = t.mock.method(member.host.proposer, "gather");

  for (const caller of callers) caller.send({ op: "renew_lease", seq: 3, lease: caller.lease });
  const [gone, ...others] = callers;
  gone.close();
  await answered(others, 3);

  const [first, ...rest] = deadlines();
  assert.deepEqual([gather.mock.callCount(), first, new Set(rest).size], [200, earlier[0], 1]);
  assert.ok(rest[0] > earlier[1]);
  assert.ok(others.every(({ answers }) => answers[2].error === undefined));
});

test("a crowd outwaits the gathering of its renewals, and suspects a frozen node within a quarter of a lease", () => {
  for (const ttlMs of [6000, 10_000, 60_000]) {
    for (const clients of [20, 400, 1400, 10_000]) {
      const patience = new Patience(ttlMs, 3, () => 1);
      patience.sawCrowd(clients);
      const leases = new Map([["l", { ttlMs, dueAt: ttlMs * 0.75 }]]);
      const gatheredMs = gatheringMs({ now: 0, leases }, [{ op: "renew_lease", lease: "l" }], clients);
      const pingMs = patience.beforePing("renewals", false);
      assert.ok(pingMs >= gatheredMs + 200, `${ttlMs} ms, ${clients} clients`);
      assert.ok(pingMs + patience.forAnswer("renewals", 0) <= ttlMs / 4, `${ttlMs} ms, ${clients} clients`);
    }
  }
});

/** Sends guests away that each leave so long after they are asked. Gives how that went. */
async function sendAwayAll(count, leavesAfterMs) {
  let now = 0;
  const clock = { now: () => now, after: (delayMs, callback) => queueMicrotask(() => callback((now += delayMs))) };
  const outcome = { asked: 0, ended: 0, mostLeaving: 0 };
  const guests = Array.from({ length: count }, (_, at) => ({
    goneAt: Infinity,
    isHere() {
      return now < this.goneAt;
    },
    askToLeave() {
      Object.assign(this, { isAsked: ++outcome.asked, goneAt: now + leavesAfterMs(at) });
      outcome.mostLeaving = Math.max(
        outcome.mostLeaving,
        guests.filter((each) => each.isAsked && each.isHere()).length,
      );
    },
    end() {
      outcome.ended += 1;
      this.goneAt = now;
    },
  }));
  await sendAway(clock, guests);
  assert.ok(guests.every((guest) => !guest.isHere()));
  return { ...outcome, tookMs: now };
}

test("a node that stops ends a few streams at once, and lets a crowd leave at the pace that it can", async () => {
  assert.deepEqual(await sendAwayAll(100, () => 0), { asked: 0, ended: 100, mostLeaving: 0, tookMs: 0 });
  const [quick, slow] = [await sendAwayAll(1000, () => 200), await sendAwayAll(1000, () => 500)];
  assert.deepEqual([quick.asked, quick.ended, quick.mostLeaving], [1000, 0, 100]);
  assert.deepEqual([slow.asked, slow.ended, slow.mostLeaving], [1000, 0, 20]);
  assert.equal((await sendAwayAll(1000, (at) => (at % 20 === 0 ? Infinity : 200))).asked, 1000);
  assert.equal((await sendAwayAll(1000, () => Infinity)).tookMs, 3000);
  assert.equal((await sendAwayAll(2000, () => 2000)).tookMs, 170_000);
});

test("a crowd is on its next node before the one that stops has let it go", async (t) => {
  const cluster = await startCluster();
  t.after(cluster.close);
  const [stopping, next] = cluster.nodes;
  await t.test("of 150 holders", async (t) => {
    const random = t.mock.method(Math, "random", () => 0);
    const clients = Array.from({ length: 150 }, () => client(t, { endpoints: cluster.endpoints, ttl: "1m" }));
    random.mock.restore();
    const grants = [];
    for (const locks of clients) grants.push(await locks.acquire(`held/${grants.length}`));
    const here = clients.filter(({ connection }) => connection.endpoint === stopping.endpoint);
    assert.ok(here.length > 100);
    const failures = here.map(({ connection }) => t.mock.method(connection, "failed"));

    assert.equal((await stopping.kill("SIGTERM")).code, 0);

    assert.ok(failures.every(({ mock }) => mock.callCount() === 0));
    assert.ok(here.some(({ connection }) => connection.endpoint === next.endpoint));
    assert.ok(grants.every(({ signal }) => !signal.aborted));
  });
});

test("a follower says where the leader takes clients, and a busy client tries that endpoint first", async (t) => {
  const nodes = await startNodes(t, { count: 3 });
  const leader = await eventually(() => nodes.find(({ member }) => member.status().role === "leader"));
  const [follower, other] = nodes.filter((node) => node !== leader);
  const stream = await RawStream.open(t, follower.endpoint);
  let batch;
  stream.call.on("data", (received) => (batch = received));
  await eventually(async () => (await stream.askAll([["exists", { name: "db" }]])) && batch.leaderEndpoint);

  const search = new LeaderSearch({ now: () => 0 }, [follower.endpoint, other.endpoint, leader.endpoint]);
  search.called(9);
  assert.equal(search.next(follower.endpoint, batch), undefined);
  search.called(1);
  assert.equal(search.next(follower.endpoint, batch), leader.endpoint);
});

test("a client of a crowded node connects to its next at once, and after a failure only once all is calm", () => {
  let [now, isConnected] = [0, false];
  const transport = { needsStandby: () => !isConnected, standBy: () => (isConnected = true) };
  const standby = new Standby({ now: () => now }, transport, () => 0.5);
  const connects = (clients) => (standby.review("next", clients), isConnected);
  assert.deepEqual([connects(199), connects(1000)], [false, true]);

  isConnected = false;
  const seen = [];
  for (now of [1000, 45_000, 46_000]) seen.push(connects(1000));
  assert.deepEqual(seen, [false, false, true]);

  isConnected = false;
  connects(1000);
  now += 3_600_000;
  assert.equal(connects(1500), false, "not while others are arriving");
});
