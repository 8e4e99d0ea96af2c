import type { MemberId } from "../application.js";
import { findMember, hasMajority, type Peer } from "./configuration.js";
import type { Context } from "./context.js";
import type { MessageOf } from "./messages.js";

/** Finds out what a member that no leader talks to cannot read in its own log: that it is misplaced, moved or gone. */
export class Standing {
  readonly #context: Context;
  readonly #foreigners = new Set<MemberId>();
  #hasHadLeader = false;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Called at each timeout without a leader. */
  enquire(): void {
    const context = this.#context;
    if (context.hardState.removed) return;
    for (const member of context.others) context.send(member, { type: "enquiry" });
    if (context.newAddress !== undefined) for (const member of context.others) this.#announceAddress(member);
  }

  /** Called now and then while there is a leader, which may be this member. */
  settle(leader: Peer): void {
    const context = this.#context;
    this.#hasHadLeader = true;
    const addressOf = (id: MemberId): string | undefined => findMember(context.log.configuration, id)?.address;
    for (const [id, address] of context.moves) if (addressOf(id) === address) context.moves.delete(id);
    if (context.newAddress === undefined) return;
    // From here on the configuration rules, so that an operator can announce the next move before making it.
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
    // The member may know only an old address of the leader.
    if (isFirstHand && leader && leader.id !== context.id) context.send(leader, message);
  }

  /** One stray node must not stop a member. Most of its own peers, from the start, mean that it is the stray. */
  foreignerAnswered(peer: Peer): void {
    const context = this.#context;
    context.warn(`${peer.id} belongs to another cluster, and is ignored. Check the peer addresses and data directories.`);
    if (this.#hasHadLeader || !findMember(context.log.configuration, peer.id)) return;
    this.#foreigners.add(peer.id);
    if (hasMajority(context.log.configuration.members, ({ id }) => this.#foreigners.has(id))) {
      context.events.push({ kind: "wrongCluster" });
    }
  }

  #announceAddress(to: Peer): void {
    this.#context.send(to, { type: "moved", id: this.#context.id, address: this.#context.self.address });
  }
}
