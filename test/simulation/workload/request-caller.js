import { Process } from "../world/process.js";
import { drawTerms, isExcused, keysOf, newOrder, RESOURCES } from "./orders.js";

/** Longer than a node keeps a waiter's place. */
const LONG_ABSENCE_MS = 11_000;

const duration = (ms) => (ms === Infinity ? "forever" : `${ms}ms`);
const isUnknown = ({ reply, error }) => !reply && (!error || error.code === "unavailable" || error.code === "limit");

/** A script that sends one request at a time, each to any node, as over REST behind a load balancer. */
export class RequestCaller {
  orderCount = 0;
  maySuspend = false;
  #world;
  #cluster;

  constructor(world, cluster, name, { mayCrash }) {
    this.#world = world;
    this.#cluster = cluster;
    this.name = name;
    this.mayCrash = mayCrash;
    this.process = new Process(world, name);
  }

  async work(thinkMs, isOver) {
    const { random } = this.#world;
    while (!isOver()) {
      await (random.chance(0.5) ? this.#useLock(thinkMs) : this.read());
      await this.process.sleep(random.between(0, thinkMs));
    }
  }

  async probe() {
    const grant = await this.#acquire({ names: [`${this.name}.probe`], waitMs: 3000, ttlMs: 500, isKeyed: true });
    return grant !== undefined && (await this.#release(grant));
  }

  async #useLock(thinkMs) {
    const { random } = this.#world;
    const isKeyed = random.chance(0.6);
    // Only a caller that is sure to learn the outcome can afford a grant without an end.
    const ttlMs = isKeyed && !this.mayCrash && random.chance(0.4) ? Infinity : random.integer(200, 1500);
    // The leader's wall clock may be an hour behind, which makes `until` as good as no end.
    const until = ttlMs === Infinity && random.chance(0.5) ? this.process.wall() + random.integer(0, 4000) : undefined;
    const [isClaimed, steal] = random.pick([[false], [false], [true], [true, true]]);
    const as = !isKeyed && !isClaimed && random.chance(0.6) ? `${this.name} ${this.orderCount}` : undefined;
    const grant = await this.#acquire({
      ...drawTerms(random, this.#world.now),
      ttlMs,
      until,
      isKeyed,
      mayCancel: true,
      isClaimed,
      steal,
      as,
    });
    if (!grant) return;
    await this.process.sleep(random.spread(1, thinkMs));
    if (grant.claim && random.chance(0.5)) {
      const { reply } = await this.#send("update_claim", { name: grant.name, claim: grant.claim, ttl: "300ms" });
      if (reply?.holder) this.#world.count("claims renewed");
    }
    if (grant.claim && random.chance(0.3)) {
      await this.#acquire({ names: [grant.name], waitMs: 0, ttlMs: 200, isClaimed: true, steal: true });
    }
    if (ttlMs === Infinity || random.chance(0.8)) await this.#release(grant);
  }

  async #acquire(terms) {
    const world = this.#world;
    const order = newOrder(world, this, terms);
    const [name, ...names] = order.names;
    const input = { name, names, ...keysOf(order), wait: duration(order.waitMs), steal: order.steal };
    if (order.until) input.until = new Date(order.until).toISOString();
    else input.ttl = duration(order.ttlMs);
    if (order.isClaimed) input.claim = { scope: "scripts", holder: order.note };
    input.must_exist = order.names.includes("pool");
    const { reply, error, sentAt } = await (order.isKeyed
      ? this.#acquireUnderKey(input, terms.mayCancel)
      : order.as
        ? this.#askAgain(input)
        : this.#send("acquire", input));
    if (!reply) return void world.emit("told no", order, error?.code ?? "aborted");
    // Two clocks may differ by 1%, and stamps are whole milliseconds.
    const endsAt = sentAt + (reply.remaining_ms ?? Infinity) * 0.989 - 1;
    const grant = { name, token: reply.token, claim: input.claim, as: order.as, serial: order.serial, endsAt };
    if (order.until) world.count("grants with until");
    world.emit("told yes", order, reply, () => this.process.now() < grant.endsAt);
    return grant;
  }

  async #release(grant) {
    grant.endsAt = -Infinity;
    const { name, token, claim, as, serial } = grant;
    const result = serial === undefined ? undefined : this.#world.random.pick(["ok", "failed"]);
    const { reply } = await (claim
      ? this.#insist("release_claim", { name, claim, all: this.#world.random.chance(0.5) })
      : this.#insist("release", { name, ...(as ? { as } : { token }), result, if_held: true }));
    return reply !== undefined;
  }

  async read(name = this.#world.random.pick(Object.keys(RESOURCES)), node = undefined) {
    const read = { name };
    this.#world.emit("read began", read);
    const { reply, error } = await this.#send("show", { name }, { node });
    if (reply || error?.code === "not_found")
      this.#world.emit("read ended", read, reply ?? { holders: [], waiters: [] });
  }

  /** With `as`, a caller that is unsure needs no key. It asks again, even while its first request is under way. */
  async #askAgain(input) {
    const first = this.#send("acquire", input, { patienceMs: this.#world.random.spread(1, 300) });
    await this.process.sleep(this.#world.random.spread(1, 100));
    const second = await this.#send("acquire", input);
    const earlier = await first;
    if (earlier.reply?.token === second.reply?.token && second.reply) this.#world.count("grants asked for again");
    return second.reply || !earlier.reply ? second : earlier;
  }

  /** Some poll, as the Python and Go clients do. Some give up while the outcome is unknown, and cancel. */
  async #acquireUnderKey(input, mayCancel) {
    const { random } = this.#world;
    const options = { idempotencyKey: random.secret(), pollMs: random.chance(0.5) ? random.spread(1, 500) : undefined };
    const givesUp = () => mayCancel && random.chance(0.15);
    for (;;) {
      const answer = await this.#insist("acquire", input, options, givesUp);
      if (!isUnknown(answer)) return answer;
      // Under the first version of the rules there is no cancel, and the acquire goes on. But a cancel that got no answer
      // may yet arrive after an upgrade, so from then on there is no way back.
      let cancel = await this.#send("cancel", input, options);
      if (cancel.error && !isUnknown(cancel)) continue;
      while (!cancel.reply) {
        await this.process.sleep(random.spread(10, 300));
        cancel = await this.#send("cancel", input, options);
      }
      this.#world.count("acquires cancelled by their key");
      return { error: { code: "lost" } };
    }
  }

  /** Repeats a request under one idempotency key until its outcome is known. */
  async #insist(command, input, options = { idempotencyKey: this.#world.random.secret() }, givesUp = () => false) {
    for (;;) {
      const answer = await this.#send(command, input, options);
      if (!isUnknown(answer) || givesUp()) return answer;
      this.#world.count(answer.isQueued ? "polls answered" : "requests repeated under a key");
      await this.process.sleep(this.#world.random.chance(0.004) ? LONG_ABSENCE_MS : this.#world.random.spread(10, 300));
    }
  }

  async #send(command, input, { idempotencyKey, pollMs, node, patienceMs } = {}) {
    const { random } = this.#world;
    const { id } = node ?? random.pick(this.#cluster.nodes);
    patienceMs ??= random.chance(0.02) ? 12_000 : random.spread(random.chance(0.2) ? 2 : 150, 1200);
    const sentAt = this.process.now();
    this.#world.trace?.(`${this.name} → ${id} ${command} ${JSON.stringify(input)}`);
    const answer = await this.#cluster.request(
      this.process,
      id,
      { command, input, idempotencyKey, pollMs },
      patienceMs,
    );
    this.#world.trace?.(`${id} → ${this.name} ${JSON.stringify(answer.reply ?? answer.error?.message ?? "no answer")}`);
    if (answer.error && !isExcused(answer.error) && !/^until must be/.test(answer.error.message)) throw answer.error;
    if (answer.error?.reason === "needs_upgrade") this.#world.count("requests that needed an upgrade");
    return { ...answer, sentAt };
  }
}
