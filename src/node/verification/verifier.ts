import type { VerifyReply } from "../../protocol/replies.js";
import type { ExportedState, StateChange } from "../../raft/application.js";
import type { StructuredLogger } from "../../raft/environment.js";
import { Alarm } from "../../runtime/alarm.js";
import { encode } from "../../statemachine/encoding.js";
import type { VerificationMessage, VerificationStep } from "../../statemachine/verification.js";
import type { MemberParts } from "../member-parts.js";
import { Digest } from "./digest.js";
import { Rounds } from "./rounds.js";
import { describeVerdict, outvoted } from "./verdict.js";

export interface VerifierOptions {
  readonly logger: StructuredLogger;
  /** Keeps a state that differs, and says where. */
  readonly setAside: (state: ExportedState) => Promise<string>;
  readonly concluded?: (verdict: VerifyReply) => void;
  /** How long the leader lets pass between rounds. */
  readonly everyMs?: number;
}

const EVERY_MS = 10 * 60_000;
/** The first round, and the one that follows a rebuild, come after this share of that time: 15 s. */
const SOON = 1 / 40;
const REPEAT_MS = 500;
const RETRY_SAVING_MS = 10_000;

interface Work {
  readonly index: number;
  /** Set from when the checkpoint of the index has been taken, until it has been walked. */
  walk: Digest | undefined;
  /** The walk's progress at the last report. */
  reported: number;
  isDone: boolean;
  digest: string | null;
}

/** A member's part in comparing states: it digests its own when the log says so, and acts on the verdict. */
export class Verifier {
  latest: VerifyReply | undefined;
  readonly rounds: Rounds;
  readonly #host: MemberParts;
  readonly #options: VerifierOptions;
  readonly #stopServing: () => void;
  #dueAt: number;
  #work: Work | undefined;
  readonly #waiting = new Set<(verdict: VerifyReply) => void>();
  readonly #repeater: Alarm;
  #isClosed = false;

  constructor(host: MemberParts, options: VerifierOptions, stopServing: () => void) {
    this.#host = host;
    this.#options = options;
    this.#stopServing = stopServing;
    this.#dueAt = host.clock.now() + SOON * (options.everyMs ?? EVERY_MS);
    this.rounds = new Rounds(host, () => host.clock.now() - this.#dueAt);
    this.#repeater = new Alarm(host.clock, () => this.#report());
    if (host.consensus.isSuspended) this.#setAside();
  }

  /** Resolves with the verdict of a round that begins after the index, or with nothing if none came for a while. */
  ask(afterIndex: number): Promise<VerifyReply | undefined> {
    if (this.latest && this.latest.index > afterIndex) return Promise.resolve(this.latest);
    this.#send({ kind: "request", afterIndex });
    return new Promise((resolve) => {
      const settle = (verdict?: VerifyReply): void => {
        cancel();
        this.#waiting.delete(settle);
        resolve(verdict && verdict.index > afterIndex ? verdict : undefined);
      };
      const cancel = this.#host.clock.after(REPEAT_MS, settle, { background: true });
      this.#waiting.add(settle);
    });
  }

  /** Call while the run that holds the step is being applied. */
  applied(step: VerificationStep, index: number): void {
    if (step.kind === "begin") return void this.#digest(index);
    const { clock, consensus, state } = this.#host;
    const { logger, concluded, everyMs = EVERY_MS } = this.#options;
    const verdict = (this.latest = describeVerdict(step.index, state.wall, step.findings));
    this.#work = undefined;
    this.#dueAt = clock.now() + everyMs * (verdict.result === "differ" ? SOON : 1);
    const isWrong = verdict.result === "differ" || verdict.result === "split";
    logger[isWrong ? "error" : "debug"]({ index: verdict.index, members: verdict.members }, verdict.summary);
    concluded?.(verdict);
    for (const settle of this.#waiting) settle(verdict);
    const { id, storeId } = consensus.status();
    if (!outvoted(step.findings).some((finding) => finding.id === id && finding.storeId === storeId)) return;
    consensus.suspend();
    this.#setAside();
  }

  /** Call with the records that each checkpoint takes. */
  saving(changes: readonly StateChange[]): void {
    this.#work?.walk?.saving(changes);
  }

  /** Lets go of the state that is being digested. */
  abandon(): void {
    this.#work = undefined;
  }

  close(): void {
    this.#isClosed = true;
    this.abandon();
    this.#repeater.stop();
    this.rounds.close();
  }

  async #digest(index: number): Promise<void> {
    const walk = new Digest(this.#host.state, this.#host.clock);
    const work: Work = (this.#work = { index, walk: undefined, reported: 0, isDone: false, digest: null });
    this.rounds.begun(index);
    this.#repeater.ringWithin(REPEAT_MS);
    try {
      const saved = await this.#host.consensus.exportAfterThisRun(() => (work.walk = walk));
      if (saved) work.digest = await walk.of(saved.records, () => this.#work !== work || saved.index !== index);
    } catch (error) {
      const advice = "This member cannot read its saved state. Check its disk, and restart it.";
      if (!this.#isClosed) this.#options.logger.error({ error: (error as Error).message }, advice);
    }
    work.walk = undefined;
    work.isDone = true;
    if (this.#work === work) this.#report();
  }

  /** A member whose disk has stopped says nothing, so that the leader does not wait for it. */
  #report(): void {
    const work = this.#work;
    if (!work) return;
    const { index, walk, isDone, digest } = work;
    const { id, storeId } = this.#host.consensus.status();
    const progress = walk?.progress ?? 0;
    if (isDone || progress > work.reported) this.#send({ kind: "report", id, storeId, index, isDone, digest });
    work.reported = progress;
    this.#repeater.ringWithin(REPEAT_MS);
  }

  #send(message: VerificationMessage): void {
    this.#host.consensus.forward(encode(message));
  }

  #setAside(): void {
    this.#stopServing();
    void this.#saveAndRebuild();
  }

  /** The majority may be the wrong side, so the state is not replaced until a copy of it is safe. */
  async #saveAndRebuild(): Promise<void> {
    const { clock, consensus } = this.#host;
    const { logger, setAside } = this.#options;
    try {
      const file = await setAside(await consensus.exportSaved());
      logger.error({ file }, "This member's state was set aside. It serves again once it is rebuilt from a snapshot.");
      consensus.rebuild();
    } catch (error) {
      if (this.#isClosed) return;
      const { message } = error as Error;
      logger.error({ error: message }, "This member's state cannot be set aside yet. It serves nobody.");
      clock.after(RETRY_SAVING_MS, () => void (this.#isClosed || this.#saveAndRebuild()), { background: true });
    }
  }
}
