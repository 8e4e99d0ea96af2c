import { CleatError } from "../../dist/protocol/errors.js";
import { ConsensusError } from "../../dist/raft/errors.js";
import { addressOf } from "./world/peer-network.js";

/** Changes the members and replaces disks, but never so that the surviving disks are no majority. */
export class Operator {
  #world;
  #cluster;
  /** The member whose removal was last asked for. A request can take effect long after it was given up. */
  #leaving = undefined;
  #hasChangedMembers = false;
  #commitIndex = 0;

  constructor(world, cluster) {
    this.#world = world;
    this.#cluster = cluster;
    world.on("status", (_, { commitIndex }) => (this.#commitIndex = Math.max(this.#commitIndex, commitIndex)));
  }

  changeMembers() {
    const cluster = this.#cluster;
    const { random } = this.#world;
    const members = this.#configurationsInPlay().at(-1)?.members;
    if (!members) return;
    this.#hasChangedMembers = true;
    if (random.chance(members.length < 3 ? 0.8 : 0.4)) {
      const hasSpare = cluster.nodes.length < cluster.endpoints.length;
      const isOutside = ({ id, disk }) => !disk.hardState?.clusterId && !members.some((member) => member.id === id);
      const node = cluster.nodes.find(isOutside) ?? (hasSpare && cluster.addNode(undefined));
      if (node) this.#ask("members added", (replica) => replica.addMember(node.id, addressOf(node.id)));
      return;
    }
    const id = this.#isLeaving() ? this.#leaving : random.pick([cluster.leader ?? members[0], ...members]).id;
    if (!this.#survives({ isRemoving: true })) return;
    this.#leaving = id;
    this.#ask("members removed", (replica) => replica.removeMember(id));
  }

  transferLeadership() {
    const id = this.#world.random.pick([undefined, ...this.#cluster.nodes])?.id;
    this.#ask("transfers of leadership", (replica) => replica.transferLeadership(id));
  }

  verify() {
    this.#ask("verifications asked for", (_, member) => member.verify());
  }

  mayWipe(node) {
    return this.#commitIndex > 0 && this.#survives({ wiped: node, isRemoving: this.#isLeaving() });
  }

  /** For a node that is down. */
  wipe(node) {
    node.wipe();
    // The list of founders no longer covers all who have the data, so it could found a second cluster.
    if (this.#hasChangedMembers) node.initialCluster = undefined;
  }

  #ask(what, request) {
    const { random } = this.#world;
    const node = random.pick(this.#cluster.nodes.filter(({ isServing }) => isServing));
    const ask = async () => {
      this.#world.trace?.(`${node.id} is asked for: ${what}`);
      try {
        await request(node.replica, node.member);
        this.#world.count(what);
      } catch (error) {
        if (!(error instanceof ConsensusError || error instanceof CleatError)) throw error;
      }
    };
    if (node) this.#world.after(0, ask, node.process);
  }

  #isLeaving() {
    return this.#configurationsInPlay().some(({ members }) => members.some(({ id }) => id === this.#leaving));
  }

  #survives({ wiped, isRemoving }) {
    const isLost = ({ id, storeId }) =>
      id === wiped?.id || (storeId !== undefined && storeId !== this.#cluster.node(id).disk.hardState?.storeId);
    return this.#configurationsInPlay().every(({ members }) => {
      // A lost learner counts too, since its promotion may be under way.
      const lost = members.filter(isLost).length;
      return 2 * lost < members.filter(({ voter }) => voter).length - (isRemoving ? 1 : 0);
    });
  }

  /** The latest configuration that is certainly committed, and all after it on any disk. */
  #configurationsInPlay() {
    const { nodes } = this.#cluster;
    let committed = 1;
    for (const { disk, replica } of nodes) {
      // A disk may lag behind its process, and hold a deposed leader's entries below the commit index.
      const status = replica?.status();
      const isCurrent = status?.term === disk.last.term;
      const commitIndex = isCurrent ? status.commitIndex : disk.checkpoint.index;
      for (const { index } of disk.configurations) if (index <= commitIndex) committed = Math.max(committed, index);
    }
    const all = nodes.flatMap(({ disk }) => disk.configurations);
    return all.filter(({ index }) => index >= committed).sort((a, b) => a.index - b.index);
  }
}
