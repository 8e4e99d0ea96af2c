// A scenario for each bug that the simulator has led to. Every checker watches these too.
import assert from "node:assert/strict";
import { test } from "node:test";
import { scenario } from "./scenario.js";
import { newOrder } from "./workload/orders.js";
import { Process } from "./world/process.js";

/** A waiter is granted while its client is stalled. The client wakes past the wait, and gives its lease up for lost. */
async function stallThroughGrant({ world, ledger, client }, beforeWaking) {
  const blocker = await client("blocker").acquire({ names: ["a"], waitMs: 0 });
  const sleeper = client("sleeper");
  const other = await sleeper.acquire({ names: ["b"], waitMs: 0 });
  const outcome = sleeper.acquire({ names: ["a"], waitMs: 1000 }).catch((error) => error);
  await world.sleep(200);
  sleeper.process.pause();
  await blocker.release();
  await world.sleep(4000);
  const holdsA = () => [...ledger.tickets.values()].some(({ order }) => order.names.includes("a"));
  assert.ok(holdsA());

  beforeWaking?.();
  sleeper.process.seemSuspended(3_600_000);
  sleeper.process.resume();
  assert.equal(other.remainingMs(), 0);
  return { code: (await outcome).code, isHeld: holdsA() };
}

test("a waiter that starts over is told timeout only once its earlier grant is given back", () =>
  scenario(async (scene) => {
    assert.deepEqual(await stallThroughGrant(scene), { code: "timeout", isHeld: false });
  }));

test("a waiter that cannot give its earlier grant back is told unavailable, not timeout", () =>
  scenario(async (scene) => {
    const cutOff = () => scene.cluster.wires.cut((from) => from === "sleeper");
    assert.deepEqual(await stallThroughGrant(scene, cutOff), { code: "unavailable", isHeld: true });
  }));

/** Returns a function that sends one waiting acquire of `a`, under one idempotency key, to a node. */
function keyedWaiter({ world, cluster }) {
  const caller = { name: "script", orderCount: 0, process: new Process(world, "script") };
  const { note } = newOrder(world, caller, { names: ["a"], isKeyed: true });
  const request = {
    command: "acquire",
    input: { name: "a", wait: "forever", note },
    idempotencyKey: world.random.secret(),
  };
  return (id, patienceMs) => cluster.request(caller.process, id, request, patienceMs);
}

test("a keyed waiter that comes back too late is told so at once", () =>
  scenario(async (scene) => {
    const { world, client } = scene;
    await client("blocker").acquire({ names: ["a"], waitMs: 0 });
    const send = keyedWaiter(scene);
    await send("n1", 200);
    await world.sleep(11_000);

    let acquires = 0;
    world.on("step", ({ command }) => command?.op === "acquire" && acquires++);
    const { error } = await send("n2", 20_000);

    assert.deepEqual({ code: error.code, acquires }, { code: "lost", acquires: 1 });
  }));

test("a node that was cut off gives a keyed waiter the grant that another node confirmed", () =>
  scenario(async (scene) => {
    const { world, cluster, client } = scene;
    const blocker = await client("blocker").acquire({ names: ["a"], waitMs: 0 });
    const [stranded, connected] = cluster.nodes.filter((node) => node !== cluster.leader);
    const send = keyedWaiter(scene);
    // A proxy has cut the first request without telling its node, and the caller has sent it again.
    const first = send(connected.id, 60_000);
    const repeat = send(stranded.id, 60_000);
    await world.sleep(200);
    const mend = cluster.wires.cut((from, to) => from === stranded.id || to === stranded.id);
    await blocker.release();
    const { reply } = await first;
    await world.sleep(15_000);
    mend();

    const answer = await repeat;
    assert.equal(answer.error?.code ?? answer.reply.token, reply.token);
  }));
