// What a scenario is given, and how one is played by several languages at once.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent } from "node:http";
import { createServer } from "node:net";
import { Relay } from "../../fleet/support/relay.js";
import { eventually } from "../../support/cluster.js";
import { Driver } from "./driver.js";

/** Long enough for a renewal to get through on a busy machine. */
export const TTL = 3000;

/** Lets the languages take a step together, such as a fault that all are to live through. */
class Barrier {
  #players;
  #waiting = [];
  #step;

  constructor(players) {
    this.#players = players;
  }

  /** Once all have come, `step` runs once with what each has brought, and all get its result. */
  meet(step, contribution) {
    this.#step = step;
    return new Promise((resolve) => {
      this.#waiting.push({ resolve, contribution });
      this.#open();
    });
  }

  leave() {
    this.#players -= 1;
    this.#open();
  }

  #open() {
    if (this.#waiting.length === 0 || this.#waiting.length < this.#players) return;
    const waiting = this.#waiting.splice(0);
    const result = (async () => this.#step(waiting.map(({ contribution }) => contribution)))();
    for (const { resolve } of waiting) resolve(result);
  }
}

const agent = new Agent({ keepAlive: true });
let scenes = 0;

/** Starts a driver that ends with the test. */
export function startDriver(t, language) {
  const driver = new Driver(language);
  t.after(() => driver.signal("SIGKILL"));
  return driver;
}

function stageFor(t, language, cluster, barrier) {
  const { driver } = language;
  const stage = {
    t,
    language,
    cluster,
    /** A lock's name that no other scenario or language uses. */
    name: `${language.name}/${++scenes}`,
    together: (step, contribution) => barrier.meet(step, contribution),
    async connect(options) {
      const locks = await driver.connect({ endpoints: cluster.endpoints, ttl: TTL, ...options });
      t.after(() => void locks.send("close"));
      return locks;
    },

    /** A command over REST, as a rival or a witness that shares no code with the client. */
    async rest(command, body, at = cluster) {
      for (;;) {
        const node = at.nodes.find(({ isAnswering }) => isAnswering);
        const reply = await node.request(`/v1/commands/${command}`, { body, agent });
        if (reply.status !== 503) return reply.body;
      }
    },
    async holders(name, at) {
      const { holders = [] } = await stage.rest("show", { name }, at);
      return holders.map(({ fence }) => fence);
    },
    async waiters(name) {
      const { waiters = [] } = await stage.rest("show", { name });
      return waiters.map(({ id }) => id);
    },
    relays: (endpoints = cluster.endpoints) => Promise.all(endpoints.map((endpoint) => Relay.start(t, endpoint))),

    /** An address that takes connections, and then is silent or hangs up. */
    async deadEnd(onConnection = () => undefined) {
      const server = createServer((socket) => onConnection(socket.on("error", () => undefined).resume()));
      await once(server.listen(0, "127.0.0.1"), "listening");
      t.after(() => server.close());
      return `127.0.0.1:${server.address().port}`;
    },
    /** From now on these relays pass nothing, and neither end is told. Gives what mends them. */
    async cutOff(relays) {
      const [silent, targets] = [await stage.deadEnd(), relays.map(({ target }) => target)];
      for (const relay of relays) Object.assign(relay, { target: silent }).forget();
      return () => relays.forEach((relay, at) => (relay.target = targets[at]));
    },
  };
  return stage;
}

export const endpointsOf = (relays) => relays.map(({ endpoint }) => endpoint);

/** Resolves with a call's items once there are so many. It rejects if the call fails first. */
export function itemsOf(call, count = 1) {
  let hasFailed = false;
  call.catch(() => (hasFailed = true));
  return eventually(() => hasFailed || call.items.length >= count).then(() => (hasFailed ? call : call.items));
}

/** Lets time pass by the cluster's own clock, which stands still while it has no leader. */
export async function letPass({ rest }, ms) {
  const name = `hourglass-${++scenes}`;
  await rest("acquire", { name, ttl: `${ms}ms` });
  assert.ok((await rest("acquire", { name, wait: "forever" })).token);
}

/** Checks that a grant is still held a TTL from now, as its client and the cluster both see it. */
export async function outlivesItsTtl(stage, locks, grant, ttl = TTL) {
  const { holders } = stage;
  await letPass(stage, ttl);
  assert.equal((await locks.state(grant)).lost, false, "the client still holds the lock");
  assert.ok((await holders(grant.names[0])).includes(grant.fence), "the cluster still has the grant");
}

/** Plays a scenario in one language, which has a `driver` that is running. */
export const playAlone = (t, scenario, language, cluster) => scenario(stageFor(t, language, cluster, new Barrier(1)));

/** Plays it in several side by side, each as a subtest. The concurrency of `t` must allow for that. */
export async function play(t, scenario, languages, cluster) {
  const barrier = new Barrier(languages.length);
  const playIn = (language) =>
    t.test(language.name, { timeout: 120_000 }, async (t) => {
      t.after(() => barrier.leave());
      await scenario(stageFor(t, language, cluster, barrier));
    });
  await Promise.all(languages.map(playIn));
}
