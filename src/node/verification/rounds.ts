import type { MemberId, MemberStatus } from "../../raft/application.js";
import { Alarm } from "../../runtime/alarm.js";
import type { Finding, VerificationMessage } from "../../statemachine/verification.js";
import type { MemberParts } from "../member-parts.js";

type DigestReport = Extract<VerificationMessage, { kind: "report" }>;

/** A member reports progress while it digests. One that is silent for this long has restarted, or is far behind. */
const SILENCE_MS = 4000;
/** How long a round that is due waits for a member that is being rebuilt. */
const REBUILD_MS = 5 * 60_000;
const TICK_MS = 500;

interface Round {
  /** Undefined until the leader has applied the entry that begins it. */
  index: number | undefined;
  readonly begunAt: number;
}

/** The leader's part in comparing states: it begins a round in the log, gathers the digests, and logs them. */
export class Rounds {
  readonly #host: MemberParts;
  /** For how long a round that nobody has asked for has been due. Negative until it is. */
  readonly #overdueMs: () => number;
  #round: Round | undefined;
  #lastIndex = 0;
  readonly #reports = new Map<MemberId, { readonly report: DigestReport; readonly at: number }>();
  readonly #ticker: Alarm;

  constructor(host: MemberParts, overdueMs: () => number) {
    this.#host = host;
    this.#overdueMs = overdueMs;
    this.#ticker = new Alarm(host.clock, () => this.#tick());
  }

  /** A round does not outlive its leader's term. Whoever waits for it asks again. */
  leadershipChanged(): void {
    this.#round = undefined;
    this.#lastIndex = 0;
    this.#reports.clear();
    if (this.#host.consensus.isLeading) this.#ticker.ringWithin(TICK_MS);
  }

  receive(message: VerificationMessage): void {
    if (message.kind === "request" && this.#lastIndex <= message.afterIndex) this.#begin();
    if (message.kind !== "report") return;
    const known = this.#reports.get(message.id)?.report;
    const isLate = known && (known.index > message.index || (known.index === message.index && known.isDone));
    if (!isLate) this.#reports.set(message.id, { report: message, at: this.#host.clock.now() });
    this.#concludeIfHeard();
  }

  begun(index: number): void {
    if (this.#round) this.#lastIndex = this.#round.index = index;
  }

  close(): void {
    this.#ticker.stop();
  }

  #begin(): void {
    const { clock, consensus, proposer, state } = this.#host;
    if (this.#round || !consensus.isLeading || state.rulesVersion < 2) return;
    this.#round = { index: undefined, begunAt: clock.now() };
    proposer.proposeVerification({ kind: "begin" });
  }

  #tick(): void {
    const { consensus } = this.#host;
    if (!consensus.isLeading) return;
    this.#ticker.ringWithin(TICK_MS);
    if (this.#round) return this.#concludeIfHeard();
    if (this.#overdueMs() < 0) return;
    const { members } = consensus.status();
    const isRebuilding = members.some(({ reachable, isServing }) => reachable && !isServing);
    if (members.length > 1 && (!isRebuilding || this.#overdueMs() > REBUILD_MS)) this.#begin();
  }

  #concludeIfHeard(): void {
    const { clock, consensus, proposer } = this.#host;
    const { index, begunAt = 0 } = this.#round ?? {};
    if (index === undefined || !consensus.isLeading) return;
    const latestOf = (id: MemberId): { report: DigestReport; at: number } | undefined =>
      this.#reports.get(id)?.report.index === index ? this.#reports.get(id) : undefined;
    const isAwaited = ({ id, reachable, isServing }: MemberStatus): boolean =>
      reachable === true &&
      isServing === true &&
      !latestOf(id)?.report.isDone &&
      clock.now() - (latestOf(id)?.at ?? begunAt) < SILENCE_MS;
    const { members } = consensus.status();
    if (members.some(isAwaited)) return;
    const findings = members.map(({ id, role }): Finding => {
      const { storeId = null, digest = null } = latestOf(id)?.report ?? {};
      return { id, storeId, isVoter: role !== "learner", digest };
    });
    this.#round = undefined;
    proposer.proposeVerification({ kind: "verdict", index, findings });
  }
}
