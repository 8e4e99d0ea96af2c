import { LockClient } from "../../../dist/client/client.js";
import { CleatError } from "../../../dist/protocol/errors.js";
import { Process } from "../world/process.js";
import { drawTerms, isExcused, keysOf, newOrder, RESOURCES, resourcesOf } from "./orders.js";

const GAVE_UP = new Error("The caller gave up.");

/** An application that uses the real client library. */
export class ClientCaller {
  orderCount = 0;
  #world;

  constructor(world, cluster, name, { ttlMs, mayCrash = false, maySuspend = false }) {
    this.#world = world;
    this.name = name;
    this.ttlMs = ttlMs;
    this.mayCrash = mayCrash;
    this.maySuspend = maySuspend;
    const clock = (this.process = new Process(world, name));
    const transport = cluster.transportFor(clock);
    this.locks = new LockClient({
      transport,
      clock,
      newSecret: world.random.secret,
      ttlMs,
      owner: name,
      random: world.random.next,
    });
  }

  async work(thinkMs, isOver) {
    const { random } = this.#world;
    const task = async () => {
      while (!isOver() && !this.locks.isClosed) {
        await this.#tolerate(this[random.weighted({ useLock: 16, read: 5, meddle: 1, govern: 1 })](thinkMs));
        await this.process.sleep(random.between(0, thinkMs));
      }
    };
    // A grant that is kept to the end keeps the lease alive, and with it anything that was left on it by mistake.
    if (random.chance(0.4)) await this.#tolerate(this.acquire({ names: [this.name], waitMs: 0, isKept: true }));
    const watching = new AbortController();
    if (random.chance(0.4)) this.#tolerate(this.#watch(watching.signal)).catch(this.#world.crashed);
    await Promise.all(random.chance(0.5) ? [task()] : [task(), task()]);
    watching.abort();
  }

  async #watch(signal) {
    for await (const event of this.locks.watch({ signal })) this.#world.emit("watched", this, event);
  }

  close() {
    return this.locks.close();
  }

  /** Resolves to whether a lock that nobody else wants could be taken and released. */
  async probe() {
    const attempt = async () => {
      await (await this.acquire({ names: [`${this.name}.probe`], waitMs: 3000 })).release();
      return true;
    };
    return (await this.#tolerate(attempt())) ?? false;
  }

  async acquire(terms, { signal, through = this.locks } = {}) {
    const world = this.#world;
    const order = newOrder(world, this, terms);
    const options = { ...keysOf(order), wait: order.waitMs, ttl: order.ttlMs, signal };
    try {
      const grant = await (order.byCreating
        ? this.locks.create(order.names[0], { note: order.note, ttl: order.ttlMs, signal, ifMissing: true })
        : through.acquire(order.names, { ...options, mustExist: order.names.includes("pool") }));
      world.emit("told yes", order, grant, () => !grant.signal.aborted && grant.remainingMs() > 0);
      return grant;
    } catch (error) {
      world.emit("told no", order, error === GAVE_UP ? "aborted" : error.code);
      if (error.code === "deleted" || error.code === "not_found") await this.#create(order.names);
      throw error;
    }
  }

  async useLock(thinkMs) {
    const { random } = this.#world;
    // A grant without an end would outlive a caller that crashed, and rightly so.
    const ttlMs = random.pick([undefined, undefined, random.integer(200, 1500), this.mayCrash ? undefined : Infinity]);
    const impatience = random.chance(0.2) ? new AbortController() : undefined;
    if (impatience) this.process.after(random.spread(1, 500), () => impatience.abort(GAVE_UP));
    const terms = random.chance(0.08) ? { names: ["b"], byCreating: true } : drawTerms(random, this.#world.now);
    const grant = await this.acquire({ ...terms, ttlMs }, { signal: impatience?.signal });
    // Looking at the signal makes the client follow the grant, which not every application does.
    if (random.chance(0.5)) grant.signal.addEventListener("abort", () => this.#world.count("grants reported lost"));
    await this.process.sleep(random.spread(1, random.chance(0.1) ? 1500 : thinkMs));
    await this.#tolerate(this.#whileHolding(grant, ttlMs));
    if (ttlMs < Infinity && random.chance(0.2)) return;
    await grant.release({
      result: random.pick([undefined, "ok", "ok", "failed"]),
      detail: random.pick([undefined, "exit 7"]),
    });
  }

  async #whileHolding(grant, ttlMs) {
    const { random } = this.#world;
    const deed = random.weighted({ nothing: 5, renew: 3, downgrade: 1, pause: 1, nest: 1 });
    if (deed === "renew" && ttlMs < Infinity) {
      await grant.renew();
      await this.process.sleep(random.spread(1, ttlMs));
    } else if (deed === "downgrade") {
      await grant.downgrade();
    } else if (deed === "pause" && !this.mayCrash && ttlMs !== Infinity) {
      await this.#pause(grant);
    } else if (deed === "nest") {
      const terms = { ...drawTerms(random, this.#world.now), waitMs: random.integer(0, 400) };
      await (await this.acquire(terms, { through: grant })).release();
    }
  }

  async read() {
    const read = { name: this.#world.random.pick(Object.keys(RESOURCES)) };
    this.#world.emit("read began", read);
    try {
      this.#world.emit("read ended", read, await this.locks.show(read.name));
    } catch (error) {
      if (error.code !== "not_found") throw error;
      this.#world.emit("read ended", read, { holders: [], waiters: [] });
    }
  }

  /** What an admin does. */
  async meddle() {
    const { random } = this.#world;
    const name = random.pick(Object.keys(RESOURCES));
    if (random.chance(0.6)) return this.locks.release(name, { force: true });
    await this.locks.delete(name, { force: true });
    await this.#create([name]);
  }

  /** What an admin does with more care. A freeze always runs out, so that the callers can finish. */
  async govern() {
    const { random } = this.#world;
    const name = random.pick(Object.keys(RESOURCES));
    const prefix = random.pick([name, name[0], ""]);
    const deed = random.weighted({ freeze: 3, thaw: 1, endOne: 3, configure: 1 });
    if (deed === "freeze") {
      const terms = {
        ttl: random.integer(100, 900),
        minPriority: random.pick([undefined, 0, 1, 1]),
        wait: random.pick([0, 200]),
      };
      await this.locks.freeze(prefix, terms);
    } else if (deed === "thaw") await this.locks.thaw(prefix);
    else if (deed === "configure")
      await this.locks.admin(name, random.pick([{ keepHistory: random.integer(0, 3) }, { setSerial: 1 }]));
    else {
      const { holders, waiters } = await this.locks.show(name);
      const { id = 1 } = random.pick([...holders, ...waiters]) ?? {};
      if (await this.locks.release(name, { force: true, id, note: "why" })) this.#world.count("tickets ended by id");
    }
  }

  /** A paused grant stays held for ever, so the admin keeps at it until the grant is resumed or gone. */
  async #pause({ name, token }) {
    await this.#tolerate(this.locks.admin(name, { pauseToken: token }).then(() => this.#world.count("grants paused")));
    await this.process.sleep(this.#world.random.spread(10, 1000));
    const isUnanswered = ({ code }) => code === "unavailable" || code === "limit";
    while (await this.locks.admin(name, { resumeToken: token }).then(() => false, isUnanswered))
      await this.process.sleep(50);
  }

  async #create(names) {
    const { random } = this.#world;
    for (const name of names) {
      const settings = random.pick([{}, {}, { lockDelay: 100 }, { maxHold: 900 }]);
      await this.locks.create(name, { ...settings, resources: resourcesOf(name), acquired: false, ifMissing: true });
    }
  }

  /** Faults excuse any refusal, except that a valid request was invalid. */
  async #tolerate(attempt) {
    try {
      return await attempt;
    } catch (error) {
      if (error !== GAVE_UP && (!(error instanceof CleatError) || !isExcused(error))) throw error;
    }
  }
}
