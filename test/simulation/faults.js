import { Operator } from "./operator.js";
import { addressOf } from "./world/peer-network.js";

/** Strikes the cluster and its callers until `calm`, which undoes all that is still in force. */
export class Faults {
  #world;
  #plan;
  #cluster;
  #workload;
  #operator;
  #repairs = new Set();
  #isCalm = false;

  constructor(world, plan, cluster, workload) {
    this.#world = world;
    this.#plan = plan;
    this.#cluster = cluster;
    this.#workload = workload;
    this.#operator = new Operator(world, cluster);
    this.#strikeLater();
    world.on("elected", (node) => this.#ambush(node.id, 1));
    world.on("sent", ({ from, to, message }) => {
      if (message.type === "voteReply" && message.granted) this.#ambush(from, 0.5);
      else if (message.type === "snapshotChunk") this.#ambush(message.done ? to : from, 0.2);
      else if (message.entries?.[0]?.kind === "configuration") this.#ambush(from, 0.3);
    });
  }

  calm() {
    this.#isCalm = true;
    this.#world.trace?.("the faults stop");
    this.#cluster.wires.calm();
    for (const repair of this.#repairs) repair();
    this.#repairs.clear();
    for (const node of this.#cluster.nodes) {
      node.misdigests = false;
      if (node.isUpgraded && node.capacity === undefined) continue;
      node.crash();
      Object.assign(node, { isUpgraded: true, capacity: undefined });
      void node.start();
    }
  }

  #strikeLater() {
    const { random } = this.#world;
    this.#world.after(random.between(0, 2 * this.#plan.faultEveryMs), () => {
      const victim = (random.chance(0.5) && this.#cluster.leader) || random.pick(this.#cluster.nodes);
      this.#strike(random.weighted(this.#plan.faults), victim);
      if (!this.#isCalm) this.#strikeLater();
    });
  }

  #ambush(id, weight) {
    const { random } = this.#world;
    if (this.#isCalm || !random.chance(this.#plan.ambush * weight)) return;
    const fault = random.pick(["crash", "crash", "isolate", "pause", "wipe"]);
    this.#world.after(random.spread(0.01, 30), () => this.#strike(fault, this.#cluster.node(id)));
  }

  #strike(fault, node) {
    if (this.#isCalm) return;
    this.#world.trace?.(`FAULT ${fault} (${node.id})`);
    this[fault](node);
  }

  #durationMs() {
    const { random } = this.#world;
    const { longestFaultMs } = this.#plan;
    return random.chance(0.5) ? random.spread(2, longestFaultMs) : random.between(2, longestFaultMs);
  }

  #lasts(what, repair) {
    this.#world.count(what);
    this.#repairs.add(repair);
    this.#world.after(this.#durationMs(), () => this.#repairs.delete(repair) && repair());
  }

  #cut(what, isCut) {
    this.#lasts(what, this.#cluster.wires.cut(isCut));
  }

  /** Tosses a coin for each key, once. */
  #coins() {
    const tossed = new Map();
    return (key) => tossed.get(key) ?? tossed.set(key, this.#world.random.chance(0.5)).get(key);
  }

  crash(node) {
    if (!node.process) return;
    node.crash({ silently: this.#world.random.chance(0.3) });
    this.#lasts("crashes", () => node.start());
  }

  upgrade() {
    const node = this.#cluster.nodes.find(({ isUpgraded }) => !isUpgraded);
    if (!node) return;
    node.isUpgraded = true;
    this.crash(node);
  }

  misdigest(node) {
    node.misdigests = true;
    this.#operator.verify();
  }

  powerCut() {
    this.#world.count("power cuts");
    for (const node of this.#cluster.nodes) this.crash(node);
  }

  shutDown(node) {
    if (!node.isServing) return;
    const stop = async () => {
      if (!node.isServing) return;
      await node.stop();
      if (this.#isCalm) void node.start();
      else this.#lasts("orderly restarts", () => node.start());
    };
    this.#world.after(0, stop, node.process);
  }

  wipe(node) {
    if (!this.#operator.mayWipe(node)) return;
    this.crash(node);
    this.#operator.wipe(node);
    this.#world.count("wipes");
  }

  pause({ process }) {
    if (!process) return;
    process.pause();
    this.#lasts("pauses", () => process.resume());
  }

  /** From its peers alone, so that its callers still ask it. */
  isolate({ id }) {
    const isPeer = (host) => this.#cluster.endpoints.includes(host);
    this.#cut("partitions", (from, to) => (from === id && isPeer(to)) || (to === id && isPeer(from)));
  }

  split() {
    const sideOf = this.#coins();
    this.#cut("partitions", (from, to) => sideOf(from) !== sideOf(to));
  }

  cutOneWay({ id }) {
    this.#cut("one-way partitions", this.#world.random.pick([(from) => from === id, (_, to) => to === id]));
  }

  cutSomeLinks() {
    const isCut = this.#coins();
    this.#cut("partial partitions", (from, to) => isCut(from < to ? from + to : to + from));
  }

  dropPeerConnection({ id }) {
    for (const other of this.#cluster.nodes) {
      if (other.id !== id && this.#world.random.chance(0.7)) this.#cluster.network.hangUp(id, addressOf(other.id));
    }
  }

  slowDisk({ disk }) {
    disk.slowness = this.#world.random.spread(5, 60);
    this.#lasts("slow disks", () => (disk.slowness = 1));
  }

  hangDisk({ disk }) {
    disk.hungUntil = this.#world.now + this.#durationMs();
    this.#lasts("hung disks", () => (disk.hungUntil = 0));
  }

  stepWallClock(node) {
    const { random } = this.#world;
    const caller = random.pick(this.#workload.callers);
    const stepMs = random.pick([-1, 1]) * random.spread(50, 3_600_000);
    this.#world.count("wall clock steps");
    if (random.chance(0.6)) node.process?.stepWallClock(stepMs);
    else caller.process.stepWallClock(stepMs);
  }

  changeMembers() {
    this.#operator.changeMembers();
  }

  transferLeadership() {
    this.#operator.transferLeadership();
  }

  crashCaller() {
    const caller = this.#world.random.pick(this.#workload.callers.filter(({ mayCrash }) => mayCrash));
    if (!caller) return;
    this.#workload.crash(caller);
    this.#lasts("caller crashes", () => this.#workload.replace(caller));
  }

  closeCaller() {
    const caller = this.#world.random.pick(this.#workload.callers.filter(({ mayCrash, close }) => mayCrash && close));
    if (!caller) return;
    this.#workload.close(caller);
    this.#lasts("clients closed", () => this.#workload.replace(caller));
  }

  pauseCaller() {
    const { process, maySuspend } = this.#world.random.pick(this.#workload.callers);
    process.pause({ suspend: maySuspend });
    this.#lasts(maySuspend ? "caller suspends" : "caller pauses", () => process.resume());
  }

  isolateCaller() {
    const { host } = this.#world.random.pick(this.#workload.callers).process;
    this.#cut("callers cut off", (from, to) => from === host || to === host);
  }
}
