import type { Load } from "../overload/load.js";
import { bytesOf, commandCount, FairQueue, heavyCount, renews, runsOf } from "../overload/runs.js";
import type { StateLimits } from "../protocol/limits.js";
import { RULES_VERSION, versionNeeded } from "../protocol/rules-version.js";
import type { Consensus, Run } from "../raft/application.js";
import { Alarm } from "../runtime/alarm.js";
import type { Clock } from "../runtime/clock.js";
import { type Batch, type Command, indexCount, type Rules, standIn } from "../statemachine/commands.js";
import { encodeBatches, encodeEntry } from "../statemachine/encoding.js";
import type { State } from "../statemachine/state.js";
import type { VerificationStep } from "../statemachine/verification.js";
import { Renewals } from "./renewals.js";
import { rulesFor } from "./rules-choice.js";

/** While a timer is live, a change of leader loses at most this much of the lease clock. */
const STAMP_EVERY_MS = 400;
/** A member may restart with another release or heap while no command arrives, so the rules are checked on a timer. */
const CHECK_RULES_EVERY_MS = 250;
/** With this many possibly heavy commands proposed and not yet applied, the leader holds back further ones. */
const MOST_HEAVY_UNAPPLIED = 32;

/** Takes commands towards the log: as leader it stamps and proposes them, and otherwise it forwards them. */
export class Proposer {
  readonly #clock: Clock;
  readonly #consensus: Consensus;
  readonly #currentState: () => State;
  readonly #limits: StateLimits;
  readonly #backlog: Load;
  #outbox: Batch[] = [];
  /** At least what the outbox holds, by `weigh`. */
  #outboxBytes = 0;
  #isFlushDue = false;
  /** What a leader keeps out of the log while it is behind. */
  readonly #heldBack = new FairQueue();
  /** The lease clock of this term. */
  #term: { readonly offset: number; lastStamp: number; rules?: Rules } | undefined;
  /** This leader's own entries that it has not applied yet, each with its `heavyCount`. */
  readonly #proposed = new Map<Uint8Array, number>();
  #heavyUnapplied = 0;
  readonly #renewals: Renewals;
  readonly #stampAlarm: Alarm;
  readonly #rulesAlarm: Alarm;

  constructor(clock: Clock, consensus: Consensus, currentState: () => State, limits: StateLimits, backlog: Load) {
    this.#clock = clock;
    this.#consensus = consensus;
    this.#currentState = currentState;
    this.#limits = limits;
    this.#backlog = backlog;
    this.#renewals = new Renewals(clock, () => this.#submitRenewals());
    this.#stampAlarm = new Alarm(clock, () => this.#stampIfDue());
    this.#rulesAlarm = new Alarm(clock, () => this.#writeRulesIfChanged());
  }

  /** Sends at most once. Whoever waits for the outcome sends again when the leader changes. */
  submit(batch: Batch): void {
    if (!this.#renewals.isEmpty) this.#submitRenewals();
    const { rulesVersion } = this.#currentState();
    this.#outbox.push(rulesVersion < RULES_VERSION ? withinRules(batch, Math.max(1, rulesVersion)) : batch);
    this.#outboxBytes += bytesOf(batch);
    this.#backlog.add(0, batch[2].length);
    this.#flushSoon();
  }

  /** Submits it within the wait, or sooner along with whatever is submitted next. */
  gather(renewal: Batch, sender: { readonly isOpen: boolean }, waitMs: number): void {
    this.#renewals.add(renewal, sender, waitMs);
  }

  /** What there is no room for is dropped, and the member that sent it tries again later. */
  takeForwarded(batches: readonly Batch[]): void {
    if (this.#consensus.leader !== this.#consensus.id) return;
    for (const [client, floor, commands] of batches) {
      const taken = commands.filter(({ op }) => this.#backlog.hasRoomFor(op));
      if (taken.length > 0) this.submit([client, floor, taken]);
    }
  }

  applied({ data, count }: Run): void {
    this.#heavyUnapplied -= this.#proposed.get(data) ?? 0;
    if (this.#proposed.delete(data)) this.#backlog.remove(data.length, count);
    if (!this.#heldBack.isEmpty) this.#flushSoon();
    this.#scheduleStamp();
  }

  leadershipChanged(): void {
    // Even if this member leads again, another may have stamped in between.
    this.#term = undefined;
    this.#proposed.clear();
    this.#heavyUnapplied = 0;
    this.#heldBack.clear();
    this.#renewals.take();
    if (this.#consensus.leader !== this.#consensus.id) this.#outbox = [];
    this.#backlog.clear();
    this.#backlog.add(0, commandCount(this.#outbox));
    this.#flushSoon();
  }

  /** A new deadline may have been set, or work left unfinished. */
  #scheduleStamp(): void {
    const term = this.#term;
    if (!term) return;
    const state = this.#currentState();
    if (state.nextDueAt === Infinity) return;
    // While a stamp that covers the next deadline is still on its way, applying it calls this again.
    const isCovered = state.nextDueAt <= term.lastStamp && this.#proposed.size > 0;
    const dueAt = Math.min(isCovered ? Infinity : state.nextDueAt, term.lastStamp + STAMP_EVERY_MS);
    this.#stampAlarm.ringBy(dueAt - term.offset);
  }

  close(): void {
    this.#term = undefined;
    this.#renewals.take();
    this.#stampAlarm.stop();
    this.#rulesAlarm.stop();
  }

  /** Call only while leading. */
  proposeVerification(step: VerificationStep): void {
    this.#propose([], step);
  }

  #submitRenewals(): void {
    for (const batch of this.#renewals.take()) this.submit(batch);
  }

  #writeRulesIfChanged(): void {
    if (!this.#term) return;
    if (this.#consensus.isLeading && this.#changedRules(this.#term.rules)) this.#propose([]);
    this.#rulesAlarm.ringWithin(CHECK_RULES_EVERY_MS);
  }

  #stampIfDue(): void {
    const term = this.#term;
    const { nextDueAt } = this.#currentState();
    if (!term || !this.#consensus.isLeading || nextDueAt === Infinity) return;
    const now = this.#clock.now() + term.offset;
    if (now >= nextDueAt || now >= term.lastStamp + STAMP_EVERY_MS) this.#propose([]);
    else this.#stampAlarm.ringWithin(Math.max(1, Math.min(nextDueAt, term.lastStamp + STAMP_EVERY_MS) - now));
  }

  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    this.#clock.soon(() => this.#flush());
  }

  #flush(): void {
    this.#isFlushDue = false;
    const consensus = this.#consensus;
    // A new leader keeps what it is sent until it has applied the earlier terms.
    if (consensus.leader === consensus.id && !consensus.isLeading) return;
    const outbox = this.#outbox;
    const outboxBytes = this.#outboxBytes;
    this.#outbox = [];
    this.#outboxBytes = 0;
    const count = commandCount(outbox);
    this.#backlog.remove(0, count);
    const runs = runsOf(outbox, count, outboxBytes);
    if (consensus.isLeading) {
      if (count === 0 && !this.#term) this.#propose([]);
      for (const run of runs) {
        if (this.#heldBack.isEmpty && !this.#isBehind) this.#propose(run);
        else this.#holdBack(run);
      }
      this.#proposeHeldBack();
    } else if (consensus.leader !== undefined) {
      for (const run of runs) consensus.forward(encodeBatches(run));
    }
  }

  get #isBehind(): boolean {
    return this.#consensus.isBehind || this.#heavyUnapplied >= MOST_HEAVY_UNAPPLIED;
  }

  /**
   * The work of one entry is bounded, but it waits for all the entries before it. So a leader that is behind keeps
   * commands out of the log, where a client that asks for little can pass one that has asked for much. A renewal is
   * written at once, because a later stamp could otherwise overtake it and expire a lease that was renewed in time.
   */
  #holdBack(run: readonly Batch[]): void {
    const state = this.#currentState();
    const renewals: Batch[] = [];
    for (const [client, floor, commands] of run) {
      const urgent: Command[] = [];
      const others: Command[] = [];
      for (const command of commands) (renews(state, command) ? urgent : others).push(command);
      if (urgent.length > 0) renewals.push([client, floor, urgent]);
      const rest: Batch = [client, floor, others];
      this.#heldBack.add(rest);
      this.#backlog.add(bytesOf(rest), rest[2].length);
    }
    if (renewals.length > 0) this.#propose(renewals);
  }

  #proposeHeldBack(): void {
    while (!this.#heldBack.isEmpty && !this.#isBehind) {
      const run = this.#heldBack.takeRun();
      for (const batch of run) this.#backlog.remove(bytesOf(batch), batch[2].length);
      this.#propose(run);
    }
    // Applying a run calls for a flush, but what is left to apply may be Raft's own entries.
    if (!this.#heldBack.isEmpty && this.#consensus.isBehind) this.#flushSoon();
  }

  #propose(batches: Batch[], verification?: VerificationStep): void {
    const now = this.#clock.now();
    // All earlier entries are applied by now, so the state has the log's last stamp. Going on from there by a clock
    // that never steps, the lease clock can fall behind real time but never run ahead of it.
    const term = (this.#term ??= { offset: this.#currentState().now - now, lastStamp: -Infinity });
    const stamp = Math.floor(now + term.offset);
    const mayRise = (term.rules?.version ?? 0) < RULES_VERSION;
    const rules = mayRise || batches.length === 0 ? this.#changedRules(term.rules) : undefined;
    term.rules = rules ?? term.rules;
    term.lastStamp = stamp;
    const data = encodeEntry([stamp, Math.floor(this.#clock.wall()), batches, rules, verification]);
    const heavy = heavyCount(batches);
    this.#proposed.set(data, heavy);
    this.#heavyUnapplied += heavy;
    const count = indexCount(batches);
    this.#backlog.add(data.length, count);
    this.#consensus.propose(count, data);
    this.#scheduleStamp();
    if (rules) this.#rulesAlarm.ringWithin(CHECK_RULES_EVERY_MS);
  }

  /** Each leader writes the rules once, and again whenever the members call for another version or budget. */
  #changedRules(written: Rules | undefined): Rules | undefined {
    const { rulesVersion: version, budget } = this.#currentState();
    const rules = rulesFor(this.#consensus.status().members, written ?? { version, budget, limits: this.#limits });
    return rules.version === written?.version && rules.budget === written.budget ? undefined : rules;
  }
}

/** Replaces each command that a member of this version would misread by one that all members refuse alike. */
function withinRules([client, floor, commands]: Batch, version: number): Batch {
  const allowed = (command: Command): Command => {
    const needed = versionNeeded(command.op, command);
    if (needed > version) return standIn(command, needed);
    // Version 1 keeps no audit trail, and has no short form for a release that says who sent it.
    return command.source === undefined ? command : { ...command, source: undefined, by: undefined };
  };
  return [client, floor, commands.map(allowed)];
}
