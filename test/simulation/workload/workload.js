import { ClientCaller } from "./client-caller.js";
import { RequestCaller } from "./request-caller.js";

/** The callers that are alive. */
export class Workload {
  callers = [];
  /** Those that have not finished their work yet. */
  busy = new Set();
  /** Once set, callers finish what they have begun and begin nothing new. */
  isOver = false;
  #world;
  #plan;
  #cluster;
  #started = 0;

  constructor(world, plan, cluster) {
    this.#world = world;
    this.#plan = plan;
    this.#cluster = cluster;
    for (let count = 0; count < plan.clients; count++) this.#start(ClientCaller, count > 0);
    for (let count = 0; count < plan.requesters; count++) this.#start(RequestCaller, count > 0);
    this.#readFromDeposedLeaders();
    world.on("told yes", () => world.count("grants delivered"));
    world.on("told no", (order, code) => {
      world.trace?.(`${order.note} is told ${code}`);
      world.count(`acquires ended by ${code}`);
    });
  }

  crash(caller) {
    this.#world.trace?.(`${caller.name} crashes`);
    caller.process.kill({ silently: this.#world.random.chance(0.3) });
    this.#forget(caller);
  }

  /** Closes a client in the midst of its work, as on SIGTERM. */
  close(caller) {
    this.#world.trace?.(`${caller.name} closes`);
    this.#forget(caller);
    const exit = () => this.#world.after(1, () => caller.process.kill());
    this.#world.after(0, () => caller.close().then(exit), caller.process);
  }

  /** Chance alone seldom sends a read to a deposed leader just after its successor has changed that very lock. */
  #readFromDeposedLeaders() {
    const world = this.#world;
    const cluster = this.#cluster;
    const onlooker = new RequestCaller(world, cluster, "onlooker", { mayCrash: false });
    world.on("step", ({ created, ended }) => {
      const changed = created[0] ?? ended[0];
      if (!changed) return;
      for (const node of cluster.claimants.slice(1)) {
        world.count("reads sent to deposed leaders");
        world.after(0, () => onlooker.read(changed.order.names[0], node), onlooker.process);
      }
    });
  }

  #forget(caller) {
    this.callers = this.callers.filter((other) => other !== caller);
    this.busy.delete(caller);
  }

  replace(caller) {
    this.#start(caller.constructor, true);
  }

  #start(Caller, mayCrash) {
    const { random } = this.#world;
    const options = { mayCrash, maySuspend: random.chance(0.4), ttlMs: random.pick([500, 1000, 2000]) };
    const caller = new Caller(this.#world, this.#cluster, `c${++this.#started}`, options);
    this.callers.push(caller);
    this.busy.add(caller);
    void caller.work(this.#plan.thinkMs, () => this.isOver).then(() => this.busy.delete(caller), this.#world.crashed);
  }
}
