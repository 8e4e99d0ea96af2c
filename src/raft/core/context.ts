import { assert } from "../../runtime/assert.js";
import type { MemberId } from "../application.js";
import type { Tuning } from "../tuning.js";
import type { Configuration, ConfiguredMember, MemberAddress, Peer } from "./configuration.js";
import { findMember } from "./configuration.js";
import type { HardState, Saved, Write } from "./durable.js";
import { Log } from "./log.js";
import type { Message, MessageOf, Outgoing } from "./messages.js";

export interface CoreOptions {
  readonly id: MemberId;
  /** The members of the cluster to form if all are empty. Without it, an empty member waits to be added. */
  readonly initialCluster: readonly MemberAddress[] | undefined;
  /** How long an empty member listens for an existing cluster before it forms one alone. */
  readonly foundingDelayMs?: number | undefined;
  /** This member founded a cluster of one on an empty store, as a wiped member of another cluster might by mistake. */
  readonly hasFoundedAlone?: boolean | undefined;
  /** Where the application's own callers reach this member. A leader tells its followers. */
  readonly contact?: string | undefined;
  /** This member's address, if it is to replace the one in the configuration. */
  readonly advertise?: string | undefined;
  readonly version: number;
  readonly capacity?: number | undefined;
  readonly tuning: Tuning;
  /** Uniform in [0, 1). */
  readonly random: () => number;
}

/** What the driver has to act on, apart from writing, sending and applying. */
export type CoreEvent =
  | { readonly kind: "forwarded"; readonly data: Uint8Array }
  | { readonly kind: "readConfirmed"; readonly sequence: number; readonly index: number }
  | { readonly kind: "refused"; readonly request: string; readonly reason: string }
  | { readonly kind: "snapshotNeeded"; readonly peer: Peer }
  | { readonly kind: "snapshotChunk"; readonly peer: Peer; readonly chunk: MessageOf<"snapshotChunk"> }
  | { readonly kind: "snapshotReply"; readonly peer: Peer; readonly reply: MessageOf<"snapshotReply"> }
  | { readonly kind: "warning"; readonly text: string }
  | { readonly kind: "wrongCluster" };

/**
 * How many messages may wait for the hard state to be saved. Older ones are dropped, as the network might drop them.
 */
const MAX_HELD_MESSAGES = 64;

/** How long a member waits for the others before it tells the operator so. */
export const PATIENCE_MS = 5000;

export function randomId(random: () => number): string {
  const half = (): string =>
    Math.floor(random() * 2 ** 32)
      .toString(16)
      .padStart(8, "0");
  return half() + half();
}

/** What a member keeps whatever its role: the hard state, the log, the time, and its output so far. */
export class CoreContext {
  readonly id: MemberId;
  readonly tuning: Tuning;
  readonly log: Log;
  /** A random id for this start of the member, so that a reply to a read from before a restart is ignored. */
  readonly session: string;
  /** Milliseconds since the start, not counting this member's own stalls. */
  now = 0;
  /** The application's `isWaiting`, as of the last flush. */
  waiting = false;
  /** False while the application has no state that it can use. Such a member leads only if no other can. */
  isServing: boolean;
  /** Unless it is 0, this member wants a snapshot from this index or later, whatever its log holds. */
  stateWantedAt = 0;
  /** This member's new address, until the cluster has recorded it. */
  newAddress: string | undefined;
  /** Addresses that members have announced, and that the configuration does not have yet. */
  readonly moves = new Map<MemberId, string>();
  events: CoreEvent[] = [];
  #hardState: HardState;
  #durableHardState: HardState | undefined;
  #write: { readonly hardState: HardState; readonly startedAt: number } | undefined;
  #outbox: Outgoing[] = [];

  constructor(
    readonly options: CoreOptions,
    saved: Saved,
  ) {
    this.id = options.id;
    this.tuning = options.tuning;
    this.newAddress = options.advertise;
    this.log = new Log(saved);
    this.session = randomId(options.random);
    this.#durableHardState = saved.hardState;
    this.isServing = saved.hardState?.suspendedAt === undefined;
    this.#hardState = saved.hardState ?? {
      storeId: randomId(options.random),
      clusterId: undefined,
      term: 0,
      vote: undefined,
      removed: false,
    };
  }

  get hardState(): HardState {
    return this.#hardState;
  }

  get term(): number {
    return this.#hardState.term;
  }

  get isHardStateDurable(): boolean {
    return this.#hardState === this.#durableHardState;
  }

  get isWriting(): boolean {
    return this.#write !== undefined;
  }

  get isDiskStalled(): boolean {
    return this.#write !== undefined && this.now - this.#write.startedAt > this.tuning.diskTimeoutMs;
  }

  get self(): Peer {
    const known = findMember(this.log.configuration, this.id) ?? findMember(this.log.outgoingConfiguration, this.id);
    const address = known?.address ?? this.options.initialCluster?.find(({ id }) => id === this.id)?.address;
    return { id: this.id, storeId: this.#hardState.storeId, address: this.newAddress ?? address ?? "" };
  }

  get others(): ConfiguredMember[] {
    return this.log.configuration.members.filter(({ id }) => id !== this.id);
  }

  /** Whether the latest configuration lists this member on this store, as a voter or a learner. */
  get isMember(): boolean {
    return this.log.configuration.members.some((member) => this.isSelf(member));
  }

  isSelf(peer: Peer): boolean {
    return peer.id === this.id && peer.storeId === this.#hardState.storeId;
  }

  isVoterIn(configuration: Configuration): boolean {
    return configuration.members.some((member) => member.voter && this.isSelf(member));
  }

  save(change: Partial<HardState>): void {
    const { term, vote } = this.#hardState;
    assert((change.term ?? term) >= term, "a member's term never falls");
    const isSameTerm = (change.term ?? term) === term;
    assert(!isSameTerm || vote === undefined || !("vote" in change), "a member votes once in a term");
    this.#hardState = { ...this.#hardState, ...change };
  }

  warn(text: string): void {
    this.events.push({ kind: "warning", text });
  }

  send(to: Peer, message: Message): void {
    const { clusterId, storeId: fromStore, term } = this.#hardState;
    const replyTo = this.self.address;
    const envelope = { clusterId, from: this.id, fromStore, replyTo, to: to.id, toStore: to.storeId, term, message };
    this.#outbox.push({ address: this.moves.get(to.id) ?? to.address, envelope });
  }

  /** Messages are held until the hard state is on disk, or a crash could erase a term or vote that a peer has seen. */
  takeMessages(): Outgoing[] {
    if (this.isHardStateDurable) return this.#outbox.splice(0);
    this.#outbox = this.#outbox.slice(-MAX_HELD_MESSAGES);
    return [];
  }

  takeWrite(isForced: boolean): Write | undefined {
    if (this.#write || (!isForced && this.isHardStateDurable && !this.log.hasUnwritten)) return undefined;
    this.#write = { hardState: this.#hardState, startedAt: this.now };
    return { hardState: this.#hardState, ...this.log.beginWrite() };
  }

  finishWrite(): void {
    assert(this.#write, "only a write that has begun can finish");
    this.#durableHardState = this.#write.hardState;
    this.#write = undefined;
    this.log.finishWrite();
  }
}
