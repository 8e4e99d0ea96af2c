// Workers that take, use and free locks at random, and write down all that they are told. checker.js has the format.
import { setTimeout as sleep } from "node:timers/promises";

/** Each lock's resources. */
export const SIZES = { a: 1, b: 1, c: 1, d: 1, e: 1, pair: 2, trio: 3 };

const holderOf = ({ id, fence, owner, slots }) => ({ id, fence, owner, slots });

export class Workload {
  operations = [];
  /** The latest grant of each lock, for other workers to ask about. */
  #latest = new Map();
  #acquires = 0;

  async work(caller, random, isOver) {
    while (!isOver()) {
      const lock = random.pick(Object.keys(SIZES));
      if (random.chance(0.75)) await this.#takeTurn(caller, random, lock);
      else if (random.chance(0.5) && this.#latest.has(lock)) await this.#check(caller, lock, this.#latest.get(lock));
      else await this.show(caller, lock);
      // The pauses leave the processors to the nodes.
      await sleep(random.between(5, 60));
    }
  }

  show(caller, lock) {
    return this.#record({ kind: "show", lock }, async () => ({
      outcome: "seen",
      holders: (await caller.show(lock)).holders.map(holderOf),
    }));
  }

  async #takeTurn(caller, random, lock) {
    const lifetime = caller.hasLease ? random.pick(["lease", "lease", "ttl", "forever"]) : "ttl";
    const terms = {
      lock,
      owner: `request-${++this.#acquires}`,
      resources: random.chance(0.3) ? 0 : random.between(1, SIZES[lock]),
      waitMs: random.pick([0, 0, 50, 500, 4000]),
      leased: lifetime === "lease",
      ttlMs: lifetime === "ttl" ? random.pick([150, 400, 1000, 3000]) : null,
    };
    const signal = random.chance(0.06) ? AbortSignal.timeout(random.between(0, 30)) : undefined;
    let grant;
    const acquire = await this.#record(
      { kind: "acquire", caller: caller.name, ...terms, waits: terms.waitMs > 0 },
      async () => {
        try {
          grant = await caller.acquire(terms, signal);
          return { outcome: "granted", grant: holderOf(grant) };
        } catch (error) {
          if (signal?.aborted || error.code === "lost") return { outcome: "unknown" };
          if (error.code !== "busy" && error.code !== "timeout") throw error;
          // A client that times out by itself has seen nothing.
          if (error.code === "timeout" && error.holders.length === 0) return { outcome: "unknown" };
          const hasQueue = /with \d+ waiting/.test(error.message);
          return { outcome: error.code, holders: error.holders.map(holderOf), hasQueue };
        }
      },
    );
    if (!grant) return;
    this.#latest.set(lock, grant.id);
    await this.#hold(caller, random, acquire, grant);
    const isAbandoned = lifetime === "ttl" && terms.ttlMs < 1000 && random.chance(0.1);
    if (!isAbandoned) await this.#release(caller, random, acquire, grant);
  }

  async #hold(caller, random, acquire, grant) {
    const { lock, ttlMs, leased } = acquire;
    const { id, token } = grant;
    const noteBelief = async () => {
      const now = performance.now();
      const remainingMs = (await grant.remainingMs?.()) ?? 0;
      if (remainingMs > 0 && remainingMs < Infinity) acquire.believedUntil = now + remainingMs;
    };
    await noteBelief();
    // A few hold on for longer than a lease, and so through its renewals.
    const rounds = leased && random.chance(0.004) ? 100 : random.between(0, 2);
    for (let round = 0; round < rounds; round++) {
      await sleep(random.between(0, 40));
      if (random.chance(0.3)) await this.#check(caller, lock, id);
      if (ttlMs !== null && random.chance(0.3)) await this.#renew(caller, { lock, id, ttlMs }, token);
      await noteBelief();
    }
  }

  #renew(caller, { lock, id, ttlMs }, token) {
    return this.#record({ kind: "renew", lock, id, ttlMs }, async () => {
      try {
        await caller.renew(lock, token, ttlMs);
        return { outcome: "live" };
      } catch (error) {
        if (error.code === "bad_token" || error.code === "lost") return { outcome: "ended" };
        throw error;
      }
    });
  }

  #check(caller, lock, id) {
    return this.#record({ kind: "check", lock, id }, async () => ({
      outcome: (await caller.check(lock, id)) ? "live" : "ended",
    }));
  }

  async #release(caller, random, { lock, ttlMs }, grant) {
    const release = { kind: "release", lock, id: grant.id };
    if (caller.hasLease && random.chance(0.5)) {
      await this.#record(release, async () => {
        await grant.release();
        // The release of a lost grant resolves at once, and goes on in the background.
        return { outcome: grant.signal.aborted ? "unknown" : "gone" };
      });
      return;
    }
    const attempt = async () => ({ outcome: (await caller.release(lock, grant.token)) ? "released" : "not_held" });
    // Nothing but its release would ever end a grant that has no TTL.
    while ((await this.#record(release, attempt)).outcome === "unknown" && ttlMs === null);
  }

  /** Any error but `unavailable` is one that a correct cluster has no reason to give, and ends the run. */
  async #record(description, perform) {
    const operation = { ...description, sentAt: performance.now(), outcome: "unknown" };
    this.operations.push(operation);
    try {
      Object.assign(operation, await perform());
    } catch (cause) {
      if (cause.code !== "unavailable") throw new Error(`${JSON.stringify(description)}: ${cause.message}`, { cause });
    }
    operation.answeredAt = performance.now();
    return operation;
  }
}
