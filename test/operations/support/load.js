// Callers that keep contending for one lock while a test works on the cluster, and note all that goes wrong.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectPresent } from "../../../dist/client/index.js";
import { cleat, eventually, request } from "../../support/cluster.js";

/** Leaves the processor to the nodes. */
const PACE_MS = 25;
const REST_PATIENCE_MS = 30_000;

/** As the REST guide has it: the same idempotency key to the next node, after a broken connection or a 503. */
async function restWithRetry(endpoints, path, body) {
  const headers = { "idempotency-key": randomUUID() };
  const deadline = performance.now() + REST_PATIENCE_MS;
  for (let turn = Math.floor(Math.random() * endpoints.length); ; turn += 1) {
    const url = `http://${endpoints[turn % endpoints.length]}${path}`;
    const reply = await request(url, { body, headers }).catch((error) => ({ status: 503, text: error.message }));
    if (reply.status === 200) return reply.body;
    if (reply.status !== 503 || performance.now() > deadline) throw new Error(`${path}: ${reply.status} ${reply.text}`);
    await sleep(PACE_MS);
  }
}

/** Each kind takes the lock, runs the task with its fence, and gives the lock back. */
const CALLERS = {
  library(endpoints, name, { ttl, connect }) {
    const locks = connect({ endpoints, ttl });
    return { cycle: (task) => locks.withLock(name, ({ fence }) => task(fence)), close: () => locks.close() };
  },
  rest: (endpoints, name) => ({
    async cycle(task) {
      const { token, fence } = await restWithRetry(endpoints, `/v1/locks/${name}/acquire`, { wait: "1m" });
      await task(fence);
      await restWithRetry(endpoints, `/v1/locks/${name}/release`, { token });
    },
  }),
  commandLine(endpoints, name, { program }) {
    async function run(...args) {
      const { code, stdout, stderr } = await cleat([...args, "--json", "--endpoints", endpoints.join(",")], {
        program,
      });
      assert.equal(code, 0, `${args[0]}: ${stderr}`);
      return JSON.parse(stdout);
    }
    return {
      async cycle(task) {
        const { token, fence } = await run("acquire", name, "wait=1m");
        await task(fence);
        await run("release", name, token);
      },
    };
  },
};

/**
 * Also keeps one grant held, and one waiter queued behind it, from start to finish. `connect` and `program` may be
 * another release's client and command line.
 */
export async function startLoad(endpoints, options = {}) {
  const { kinds = ["library", "library"], ttl = "10s", connect = connectPresent, program, paceMs = PACE_MS } = options;
  const name = randomUUID();
  const [holder, waiter] = [connect({ endpoints, ttl }), connect({ endpoints, ttl })];
  const held = await holder.acquire(`${name}-held`);
  let waiting;
  await new Promise((onQueued, reject) => (waiting = waiter.acquire(`${name}-held`, { onQueued })).catch(reject));

  const failures = [];
  let [lastFence, isInside, isStopping] = [0, false, false];
  async function task(fence) {
    if (isInside) failures.push("two callers held the lock together");
    if (fence <= lastFence) failures.push(`the fence ${fence} followed ${lastFence}`);
    [lastFence, isInside] = [fence, true];
    await sleep(paceMs);
    isInside = false;
  }
  const callers = kinds.map((kind) => ({
    kind,
    cycles: 0,
    ...CALLERS[kind](endpoints, name, { ttl, connect, program }),
  }));
  const running = callers.map(async (caller) => {
    try {
      for (; !isStopping; caller.cycles += 1) await caller.cycle(task);
    } catch (error) {
      failures.push(`${caller.kind}: ${error.message}`);
    }
  });

  return {
    /** Resolves once every caller has been through a whole cycle that began after this call. */
    async progress() {
      const goals = callers.map(({ cycles }) => cycles + 2);
      const isDone = () => failures.length > 0 || callers.every(({ cycles }, at) => cycles >= goals[at]);
      await eventually(isDone, { timeoutMs: 60_000 });
      assert.deepEqual(failures, []);
    },
    /** Asserts that nobody met an error, that the holder still holds, and that the waiter is next. */
    async finish() {
      await this.progress();
      isStopping = true;
      await Promise.all(running);
      assert.deepEqual(failures, []);
      assert.equal(held.signal.aborted, false, held.signal.reason?.message);
      assert.equal(await holder.check(held.name, held.token), true);
      await held.release();
      assert.ok((await waiting).fence > held.fence);
    },
    async close() {
      isStopping = true;
      await Promise.allSettled([holder, waiter, ...callers].map((each) => each.close?.()));
    },
  };
}
