import type { MemberId } from "../application.js";
import { findMember, hasMajority, type Peer } from "./configuration.js";
import { type CoreContext, PATIENCE_MS } from "./context.js";
import type { MessageOf } from "./messages.js";

/**
 * Handles what a member cannot learn from its own log while no leader sends to it: that it has been removed, that a
 * peer's address has changed, or that it is in the wrong cluster.
 */
export class MembershipMonitor {
  readonly #context: CoreContext;
  readonly #foreigners = new Set<MemberId>();
  #leaderSeenAt: number | undefined;

  constructor(context: CoreContext) {
    this.#context = context;
  }

  /**
   * Whether this member founded its cluster alone and is still its only voter. A leader sends only to the members that
   * it lists, so if another cluster's leader reaches such a member, it belongs to that cluster: it is new or was wiped,
   * and was started without being told to join.
   */
  get mayBeStrayFounder(): boolean {
    const { options, log, id } = this.#context;
    const [voter, another] = log.configuration.members.filter((member) => member.voter);
    return options.hasFoundedAlone === true && voter?.id === id && another === undefined;
  }

  /** Called at each timeout without a leader. Asks the others whether this member has been removed. */
  enquire(): void {
    const context = this.#context;
    if (context.hardState.removed) return;
    // A leader that was there a moment ago has most likely died, and the election comes first.
    if (context.now - (this.#leaderSeenAt ?? -Infinity) < context.tuning.electionTimeoutMs) return;
    if (context.now - (this.#leaderSeenAt ?? 0) > PATIENCE_MS) {
      context.warn("This member finds no leader. A majority of the voters must be up, on the stores that they had.");
    }
    for (const member of context.others) context.send(member, { type: "enquiry" });
    if (context.newAddress !== undefined) for (const member of context.others) this.#announceAddress(member);
  }

  /** Called at each tick while there is a leader, which may be this member. Follows up changes of address. */
  settle(leader: Peer): void {
    const context = this.#context;
    this.#leaderSeenAt = context.now;
    const addressOf = (id: MemberId): string | undefined => findMember(context.log.configuration, id)?.address;
    for (const [id, address] of context.moves) if (addressOf(id) === address) context.moves.delete(id);
    if (context.newAddress === undefined) return;
    // Once the new address has committed, stop announcing it, or it would undo an operator's later change of address.
    const isRecorded = findMember(context.log.committedConfiguration, context.id)?.address === context.newAddress;
    if (isRecorded && context.log.termAt(context.log.commitIndex) === context.term) context.newAddress = undefined;
    else if (leader.id !== context.id) this.#announceAddress(leader);
  }

  answerEnquiry(peer: Peer): void {
    const { configuration, committedConfiguration } = this.#context.log;
    if (committedConfiguration.index === 0) return;
    if (findMember(configuration, peer.id) ?? findMember(committedConfiguration, peer.id)) return;
    this.#context.send(peer, { type: "removed", configurationIndex: committedConfiguration.index });
  }

  moved(peer: Peer, message: MessageOf<"moved">, leader: Peer | undefined): void {
    const context = this.#context;
    const member = findMember(context.log.configuration, message.id);
    if (!member || member.id === context.id) return;
    const isFirstHand = peer.id === member.id;
    if (isFirstHand && peer.storeId !== member.storeId) return;
    if (member.address === message.address) return void context.moves.delete(member.id);
    context.moves.set(member.id, message.address);
    // Relay it, since the member that moved may know only an old address of the leader.
    if (isFirstHand && leader && leader.id !== context.id) context.send(leader, message);
  }

  /**
   * A message from another cluster is normally only worth a warning. But a member that has had no leader since it
   * started is itself in the wrong cluster if a majority of its voters belong to another, or if a peer that --cluster
   * lists is the leader of another.
   */
  heardFromForeigner(peer: Peer, isLeader: boolean): void {
    const { log, options, events } = this.#context;
    this.#context.warn(`${peer.id} belongs to another cluster. Check the peer addresses and the data directories.`);
    if (this.#leaderSeenAt !== undefined) return;
    if (findMember(log.configuration, peer.id)?.address === peer.address) this.#foreigners.add(peer.id);
    const isListed = options.initialCluster?.some(({ id, address }) => id === peer.id && address === peer.address);
    if ((isLeader && isListed) || hasMajority(log.configuration.members, ({ id }) => this.#foreigners.has(id))) {
      events.push({ kind: "wrongCluster" });
    }
  }

  #announceAddress(to: Peer): void {
    this.#context.send(to, { type: "moved", id: this.#context.id, address: this.#context.self.address });
  }
}
