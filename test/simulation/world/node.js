import { StreamSession } from "../../../dist/api/stream-session.js";
import { Gateway, StillQueued } from "../../../dist/node/gateway.js";
import { Member } from "../../../dist/node/member.js";
import { CleatError } from "../../../dist/protocol/errors.js";
import { Replica } from "../../../dist/raft/driver/replica.js";
import { silentLogger } from "../../../dist/raft/environment.js";
import { Disk, DiskStore } from "./disk.js";
import { asEvents, asJson, asReplyBatch, asRequestBatch, asWatchRequest } from "./encodings.js";
import { Process } from "./process.js";

/** The access policy has tests of its own. Here, everyone may do everything. */
const ANYONE = { address: "caller", identity: "", authorize: () => true, maySee: () => true, commandsFor: () => [] };
const HUNG_UP = new Error("The caller hung up.");

/** The real member, which also tells the checkers what Raft hands it. */
class WatchedMember extends Member {
  constructor(world, node, options) {
    super(options);
    this.witness = { world, node };
    this.version = node.isUpgraded ? this.version : 1;
  }

  apply(run) {
    const { world, node } = this.witness;
    if (!this.isMidRun) world.emit("applying", node, run);
    const newWork = super.apply(run);
    if (!this.isMidRun) world.emit("applied", node, run);
    return newWork;
  }

  beginLoad() {
    const { world, node } = this.witness;
    const loader = super.beginLoad();
    return {
      add: (records) => loader.add(records),
      finish() {
        loader.finish();
        const index = node.replica?.status().appliedIndex ?? node.disk.checkpoint.index;
        if (index > 0) world.count(node.replica ? "snapshots installed" : "checkpoints reloaded");
        world.emit("loaded", node, index);
      },
    };
  }
}

/** A host that runs a node, through all its crashes. It is put together as `runNode` does, less the ports. */
export class Node {
  disk = new Disk();
  /** With those that were wiped. */
  disks = [this.disk];
  process = undefined;
  member = undefined;
  /** Undefined while the node is down or starting. */
  replica = undefined;
  /** If not, it says that it knows only version 1 of the rules. This and `capacity` take effect at a start. */
  isUpgraded;
  capacity;
  /** A fault: the next digest that it gives is of other records than it has. */
  misdigests = false;
  dialsDoneAt = 0;
  #gateway = undefined;
  #world;
  #network;
  #plan;

  constructor(world, network, plan, id, initialCluster) {
    this.#world = world;
    this.#network = network;
    this.#plan = plan;
    this.id = id;
    this.initialCluster = initialCluster;
    // A node that is added later comes with the release that the cluster needs.
    this.isUpgraded = !(initialCluster && plan.beginsAtVersion1 && world.random.chance(0.7));
    this.capacity = plan.capacity;
  }

  get isServing() {
    return this.#gateway !== undefined;
  }

  async start() {
    if (this.process) return;
    const world = this.#world;
    const { tuning, stateLimits, nodeLimits, syncMs } = this.#plan;
    const process = (this.process = new Process(world, this.id));
    const log = (fields, message) => world.trace(`${this.id} ${message} ${JSON.stringify(fields)}`);
    const logger = world.trace ? { debug: log, info: log, warn: log, error: log } : silentLogger;
    const setAside = async ({ records }) => {
      for await (const some of records) await process.sleep(some.length);
      world.count("states set aside");
      return "a file";
    };
    const verification = { logger, setAside, everyMs: this.#plan.verifyEveryMs };
    const options = { clock: process, stateLimits, nodeLimits, capacity: this.capacity, verification };
    const member = (this.member = new WatchedMember(world, this, options));
    world.trace?.(`${this.id} starts`);
    const replica = await Replica.start({
      id: this.id,
      initialCluster: this.initialCluster,
      application: member,
      store: new DiskStore(world, process, this.disk, syncMs),
      network: this.#network.connect(process),
      clock: process,
      random: world.random.next,
      logger,
      onFatal: world.crashed,
      tuning,
    });
    this.replica = replica;
    this.#misdigestWhenTold(replica);
    member.attach(replica);
    for (let count = 0; count < this.#plan.idleStreams; count++) member.openStream({ send() {}, end() {} });
    this.#gateway = new Gateway(member, world.random.secret);
    process.afterEvent = () => world.emit("status", this, replica.status());
  }

  #misdigestWhenTold(replica) {
    const exportTruly = replica.exportAfterThisRun.bind(replica);
    replica.exportAfterThisRun = async (taken) => {
      const saved = await exportTruly(taken);
      if (!saved || !this.misdigests) return saved;
      this.misdigests = false;
      this.#world.emit("misdigested", this.id, saved.index);
      const withOneMore = async function* (id) {
        yield* saved.records;
        yield [[`~${id}`, Buffer.alloc(1)]];
      };
      return { ...saved, records: withOneMore(this.id) };
    };
  }

  crash({ silently = false } = {}) {
    this.#world.trace?.(`${this.id} is down`);
    this.process?.kill({ silently });
    this.process = this.member = this.replica = this.#gateway = undefined;
  }

  /** Shuts down in good order. It never resolves if the node crashes first. */
  async stop() {
    const { replica, member, process } = this;
    const gateway = this.#gateway;
    this.#gateway = undefined;
    await gateway.close();
    await replica.stop();
    member.close();
    await process.sleep(1);
    this.crash();
  }

  /** For a node that is down. */
  wipe() {
    this.disks.push((this.disk = new Disk()));
  }

  /** Serves a client's stream of batches. */
  acceptStream(socket) {
    const end = (error) => {
      socket.send({ error });
      socket.close();
    };
    const sink = { send: (batch) => socket.send({ batch: asReplyBatch(batch) }), end };
    const { member } = this;
    let session;
    socket.onData = (batch) =>
      (session ??= new StreamSession(member, ANYONE, sink, this.#world.random.secret)).receive(asRequestBatch(batch));
    socket.onClose = () => session?.close();
  }

  acceptWatch(socket) {
    const { member } = this;
    let watch;
    const send = (events) => (socket.send({ events: asEvents(events) }), true);
    socket.onData = (request) => (watch = member.watch(asWatchRequest(request), { send, fail: () => socket.close() }));
    socket.onClose = () => watch?.close();
  }

  /** Serves one request, as REST and unary gRPC do. */
  acceptRequest(socket) {
    const gateway = this.#gateway;
    const hangUp = new AbortController();
    socket.onClose = () => hangUp.abort(HUNG_UP);
    socket.onData = async ({ command, input, idempotencyKey, pollMs }) => {
      const options = { caller: ANYONE, signal: hangUp.signal, idempotencyKey, pollMs };
      try {
        const running =
          command === "cancel"
            ? gateway.cancel(asJson(input), ANYONE, idempotencyKey).then(() => ({}))
            : gateway.call(command, asJson(input), options);
        socket.send({ reply: await running.then(asJson) });
      } catch (error) {
        if (error instanceof CleatError) socket.send({ error });
        else if (error instanceof StillQueued) socket.send({ isQueued: true });
        else if (error !== HUNG_UP) throw error;
      }
      socket.onClose = () => undefined;
      socket.close();
    };
  }
}
