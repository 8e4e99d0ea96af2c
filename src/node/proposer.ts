import { Alarm } from "../protocol/alarm.js";
import type { Clock } from "../protocol/clock.js";
import type { StateLimits } from "../protocol/limits.js";
import { RULES_VERSION, versionNeeded } from "../protocol/rules-version.js";
import { weigh } from "../protocol/weight.js";
import type { Consensus, Run } from "../raft/application.js";
import { type Batch, type Command, indexCount, type Rules, standIn } from "../statemachine/commands.js";
import { encodeBatches, encodeEntry } from "../statemachine/encoding.js";
import type { State } from "../statemachine/state.js";
import type { VerificationStep } from "../statemachine/verification.js";
import type { Load } from "./load.js";
import { rulesFor } from "./rules-choice.js";

/** While a timer is live, a change of leader loses at most this much of the lease clock. */
const STAMP_EVERY_MS = 400;
/** Members restart with another release or heap while the cluster is idle, too. */
const CHECK_RULES_EVERY_MS = 250;
/** A run is decoded in one turn of the event loop and sent as one message, so it stays small. */
const RUN_COMMANDS = 1024;
const RUN_BYTES = 512 * 1024;

/** Takes commands towards the log: as leader it stamps and proposes them, and otherwise it forwards them. */
export class Proposer {
  private outbox: Batch[] = [];
  /** At least what the outbox holds, by `weigh`. */
  private outboxBytes = 0;
  private isFlushDue = false;
  /** The lease clock of this term. */
  private term: { readonly offset: number; lastStamp: number; rules?: Rules } | undefined;
  /** This leader's own entries that it has not applied yet. */
  private readonly proposed = new Set<Uint8Array>();
  private readonly stampAlarm: Alarm;
  private readonly rulesAlarm: Alarm;

  constructor(
    private readonly clock: Clock,
    private readonly consensus: Consensus,
    private readonly currentState: () => State,
    private readonly limits: StateLimits,
    /** What is in the outbox, and what this member has proposed as leader and not yet applied. */
    readonly backlog: Load,
  ) {
    this.stampAlarm = new Alarm(clock, () => this.stampIfDue());
    this.rulesAlarm = new Alarm(clock, () => this.writeRulesIfChanged());
  }

  /** Sends at most once. Whoever waits for the outcome sends again when the leader changes. */
  submit(batch: Batch, bytes = batch[2].reduce((sum, command) => sum + weigh(command), 0)): void {
    const { rulesVersion } = this.currentState();
    this.outbox.push(rulesVersion < RULES_VERSION ? withinRules(batch, Math.max(1, rulesVersion)) : batch);
    this.outboxBytes += bytes;
    this.backlog.add(0, batch[2].length);
    this.flushSoon();
  }

  /** What there is no room for is dropped, and the member that sent it tries again later. */
  takeForwarded(batches: readonly Batch[]): void {
    if (this.consensus.leader !== this.consensus.id) return;
    for (const [client, floor, commands] of batches) {
      const taken = commands.filter(({ op }) => this.backlog.hasRoomFor(op));
      if (taken.length > 0) this.submit([client, floor, taken]);
    }
  }

  applied({ data, count }: Run): void {
    if (this.proposed.delete(data)) this.backlog.remove(data.length, count);
    this.scheduleStamp();
  }

  leadershipChanged(): void {
    // Even if this member leads again, another may have stamped in between.
    this.term = undefined;
    this.proposed.clear();
    if (this.consensus.leader !== this.consensus.id) this.outbox = [];
    this.backlog.clear();
    this.backlog.add(0, commandCount(this.outbox));
    this.flushSoon();
  }

  /** A new deadline may have been set, or work left unfinished. */
  private scheduleStamp(): void {
    const { term } = this;
    if (!term) return;
    const state = this.currentState();
    if (state.nextDueAt === Infinity) return;
    // While a stamp that covers the next deadline is still on its way, applying it calls this again.
    const isCovered = state.nextDueAt <= term.lastStamp && this.proposed.size > 0;
    const dueAt = Math.min(isCovered ? Infinity : state.nextDueAt, term.lastStamp + STAMP_EVERY_MS);
    this.stampAlarm.ringBy(dueAt - term.offset);
  }

  close(): void {
    this.term = undefined;
    this.stampAlarm.stop();
    this.rulesAlarm.stop();
  }

  /** Call only while leading. */
  proposeVerification(step: VerificationStep): void {
    this.propose([], step);
  }

  private writeRulesIfChanged(): void {
    if (!this.term) return;
    if (this.consensus.isLeading && this.changedRules(this.term.rules)) this.propose([]);
    this.rulesAlarm.ringWithin(CHECK_RULES_EVERY_MS);
  }

  private stampIfDue(): void {
    const { term } = this;
    const { nextDueAt } = this.currentState();
    if (!term || !this.consensus.isLeading || nextDueAt === Infinity) return;
    const now = this.clock.now() + term.offset;
    if (now >= nextDueAt || now >= term.lastStamp + STAMP_EVERY_MS) this.propose([]);
    else this.stampAlarm.ringWithin(Math.max(1, Math.min(nextDueAt, term.lastStamp + STAMP_EVERY_MS) - now));
  }

  private flushSoon(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    this.clock.soon(() => this.flush());
  }

  private flush(): void {
    this.isFlushDue = false;
    const { consensus } = this;
    // A new leader keeps what it is sent until it has applied the earlier terms.
    if (consensus.leader === consensus.id && !consensus.isLeading) return;
    const { outbox } = this;
    const count = commandCount(outbox);
    const isOneRun = count > 0 && count <= RUN_COMMANDS && this.outboxBytes <= RUN_BYTES;
    const runs = isOneRun ? [outbox] : splitIntoRuns(outbox);
    this.outbox = [];
    this.outboxBytes = 0;
    this.backlog.remove(0, count);
    if (consensus.isLeading) {
      if (count === 0 && !this.term) this.propose([]);
      for (const run of runs) this.propose(run);
    } else if (consensus.leader !== undefined) {
      for (const run of runs) consensus.forward(encodeBatches(run));
    }
  }

  private propose(batches: Batch[], verification?: VerificationStep): void {
    const now = this.clock.now();
    // All earlier entries are applied by now, so the state has the log's last stamp. Going on from there by a clock
    // that never steps, the lease clock can fall behind real time but never run ahead of it.
    const term = (this.term ??= { offset: this.currentState().now - now, lastStamp: -Infinity });
    const stamp = Math.floor(now + term.offset);
    const mayRise = (term.rules?.version ?? 0) < RULES_VERSION;
    const rules = mayRise || batches.length === 0 ? this.changedRules(term.rules) : undefined;
    term.rules = rules ?? term.rules;
    term.lastStamp = stamp;
    const data = encodeEntry([stamp, Math.floor(this.clock.wall()), batches, rules, verification]);
    this.proposed.add(data);
    const count = indexCount(batches);
    this.backlog.add(data.length, count);
    this.consensus.propose(count, data);
    this.scheduleStamp();
    if (rules) this.rulesAlarm.ringWithin(CHECK_RULES_EVERY_MS);
  }

  /** Each leader writes the rules once, and again whenever the members call for another version or budget. */
  private changedRules(written: Rules | undefined): Rules | undefined {
    const { rulesVersion: version, budget } = this.currentState();
    const rules = rulesFor(this.consensus.status().members, written ?? { version, budget, limits: this.limits });
    return rules.version === written?.version && rules.budget === written.budget ? undefined : rules;
  }
}

/** Replaces each command that a member of this version would misread by one that all members refuse alike. */
function withinRules([client, floor, commands]: Batch, version: number): Batch {
  const allowed = (command: Command): Command => {
    const needed = versionNeeded(command.op, command);
    return needed > version ? standIn(command, needed) : command;
  };
  return [client, floor, commands.map(allowed)];
}

const commandCount = (batches: readonly Batch[]): number => indexCount(batches) - 1;

function* splitIntoRuns(batches: readonly Batch[]): Generator<Batch[]> {
  let run: Batch[] = [];
  let count = 0;
  let bytes = 0;
  for (const batch of batches) {
    const [client, floor, commands] = batch;
    let start = 0;
    let end = 0;
    for (const command of commands) {
      end += 1;
      count += 1;
      bytes += weigh(command);
      if (count < RUN_COMMANDS && bytes < RUN_BYTES) continue;
      yield [...run, [client, floor, commands.slice(start, end)]];
      [run, count, bytes, start] = [[], 0, 0, end];
    }
    if (start < commands.length) run.push(start === 0 ? batch : [client, floor, commands.slice(start)]);
  }
  if (run.length > 0) yield run;
}
