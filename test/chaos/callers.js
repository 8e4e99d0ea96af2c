// The ways in which the workload reaches the cluster, behind one interface. A refusal is thrown with its `code`.
import { randomUUID } from "node:crypto";
import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../dist/client/index.js";
import { Driver } from "../conformance/support/driver.js";

/** Short enough that many faults outlast it. */
const LEASE_MS = 2000;

export function libraryCaller(cluster, random) {
  const locks = connect({ endpoints: random.shuffled(cluster.endpoints), ttl: LEASE_MS });
  return {
    name: "node",
    hasLease: true,
    acquire({ lock, owner, resources, waitMs, ttlMs, leased }, signal) {
      const amount = resources === 0 ? { mode: "shared" } : { resources };
      const lifetime = leased ? {} : { ttl: ttlMs ?? "forever" };
      return locks.acquire(lock, { owner, wait: waitMs, signal, ...amount, ...lifetime });
    },
    release: (lock, token) => locks.release(lock, { token, ifHeld: true }),
    renew: (lock, token, ttlMs) => locks.renew(lock, { token, ttl: ttlMs }),
    check: (lock, id) => locks.check(lock, { id }),
    show: (lock) => locks.show(lock),
    close: () => locks.close(),
  };
}

/** Another language's client, through its driver in test/conformance. */
export async function drivenCaller(cluster, language) {
  const driver = new Driver(language);
  const locks = await driver.connect({ endpoints: cluster.endpoints, ttl: LEASE_MS });
  const call = (command, keys) => locks.send("call", { command, keys });
  return {
    name: language.name,
    hasLease: true,
    async acquire({ lock, owner, resources, waitMs, ttlMs, leased }, signal) {
      const amount = resources === 0 ? { mode: "shared" } : { resources };
      const acquiring = locks.acquire(lock, {
        owner,
        wait: waitMs,
        ...amount,
        ...(!leased && { ttl: ttlMs ?? "forever" }),
      });
      signal?.addEventListener("abort", acquiring.cancel);
      const grant = await acquiring.catch((error) =>
        Promise.reject(Object.assign(error, { holders: error.holders ?? [] })),
      );
      const state = { aborted: false };
      return {
        ...grant,
        signal: state,
        remainingMs: async () => (leased || ttlMs !== null ? (await locks.state(grant)).remaining : Infinity),
        async release() {
          await locks.release(grant);
          state.aborted = (await locks.state(grant)).lost;
        },
      };
    },
    release: async (name, token) => (await call("release", { name, token, if_held: true })).released,
    renew: (name, token, ttlMs) => call("renew", { name, token, ttl: `${ttlMs}ms` }),
    check: async (name, id) => (await call("check", { name, id })).live,
    show: (name) => locks.send("show", { name }),
    close: () => locks.send("close").finally(() => driver.signal("SIGKILL")),
  };
}

/** Sends each request to any node. With `retries`, repeats an unanswered one elsewhere under its idempotency key. */
export function restCaller(cluster, random, { retries }) {
  const agent = new Agent({ keepAlive: true });

  async function send(lock, command, body, signal) {
    const isWrite = command !== "check" && command !== "show";
    const headers = retries > 0 && isWrite ? { "idempotency-key": randomUUID() } : {};
    for (let attempt = 0; ; attempt++) {
      const hangUp = new AbortController();
      const abort = () => hangUp.abort();
      const timer = setTimeout(abort, 3000);
      signal?.addEventListener("abort", abort);
      const reply = await random
        .pick(cluster.nodes)
        .request(`/v1/locks/${lock}/${command}`, { body, headers, agent, signal: hangUp.signal })
        .catch((error) => ({ body: { code: "unavailable", detail: error.message } }));
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
      if (reply.status === 200) return reply.body;
      const { code, detail, holders } = reply.body;
      if (code !== "unavailable" || attempt === retries || signal?.aborted) {
        throw Object.assign(new Error(detail), { code, holders });
      }
      await sleep(100);
    }
  }

  return {
    name: "rest",
    hasLease: false,
    acquire({ lock, owner, resources, waitMs, ttlMs }, signal) {
      const amount = resources === 0 ? { mode: "shared" } : { resources };
      return send(lock, "acquire", { owner, wait: `${waitMs}ms`, ttl: `${ttlMs}ms`, ...amount }, signal);
    },
    release: async (lock, token) => (await send(lock, "release", { token, if_held: true })).released,
    renew: (lock, token, ttlMs) => send(lock, "renew", { token, ttl: `${ttlMs}ms` }),
    check: async (lock, id) => (await send(lock, "check", { id })).live,
    show: (lock) => send(lock, "show", {}),
    close: () => agent.destroy(),
  };
}
