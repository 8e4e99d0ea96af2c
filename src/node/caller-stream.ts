import { OVERLOADED } from "../overload/load.js";
import type { TimeSlicer } from "../overload/time-slicer.js";
import { isRead, type StreamCommandName } from "../protocol/commands.js";
import type { CleatError, Refusal } from "../protocol/errors.js";
import { type NodeLimits, UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { AdminReply, TokenState } from "../protocol/replies.js";
import type { ReplyBatch, StreamAnswer } from "../protocol/stream.js";
import { weigh, weighGrant, weighReply } from "../protocol/weight.js";
import type { Consensus } from "../raft/application.js";
import { Alarm } from "../runtime/alarm.js";
import { BusyMap } from "../runtime/busy-map.js";
import type { Clock } from "../runtime/clock.js";
import { answerTo } from "../statemachine/answers.js";
import type { Batch, Command, Query } from "../statemachine/commands.js";
import type { Answer } from "../statemachine/handlers.js";
import type { Listing } from "../statemachine/listing.js";
import type { Outcome } from "../statemachine/model.js";
import { query } from "../statemachine/queries.js";
import type { State } from "../statemachine/state.js";
import type { OutcomeRouter } from "./outcome-router.js";
import type { Proposer } from "./proposer.js";
import { gatheringMs } from "./renewals.js";

export interface ReplySink {
  send(batch: ReplyBatch): void;
  /** The node has ended the stream. The caller starts another and repeats what was not answered. */
  end(error: CleatError): void;
}

/** The access policy's part in a reply. */
export interface Viewer {
  /** Whether listings and events may show this lock to them. */
  maySee(command: "ls" | "watch", name: string): boolean;
  /** True if there is no policy to ask. */
  readonly maySeeAll?: boolean;
  /** What they may do to this lock, for `list_commands`. */
  commandsFor(name: string): string[];
}

/** The parts of its member that a stream uses. */
export interface MemberParts {
  readonly clock: Clock;
  readonly limits: NodeLimits;
  readonly slicer: TimeSlicer;
  readonly consensus: Consensus;
  readonly proposer: Proposer;
  readonly router: OutcomeRouter;
  readonly state: State;
}

/** A validated and authorized call. */
export interface AdmittedCall {
  readonly command: Command | Query;
  readonly viewer: Viewer | undefined;
}

interface Waiting<Kind> {
  readonly command: Kind;
  readonly viewer: Viewer | undefined;
  readonly bytes: number;
  readonly receivedAt: number;
  resendAt: number;
  /** An `ls` that has begun. */
  listing?: Listing;
}

const TICK_MS = 250;
const CROWD = 100;
const PROMPT_PING_EVERY_MS = 1000;
/** A forwarded command can be lost with no change of leader. The delay doubles, so as not to feed an overload. */
const FIRST_RESEND_MS = 500;
/** On a node that is behind with its work, a late command is more likely in that backlog than lost. */
const BACKLOG_GRACE_MS = 1500;

/** The caller repeats the command, which takes no effect again, and is answered once the earlier replies have gone. */
const REPLY_PUT_OFF: Refusal = {
  code: "unavailable",
  message: "Too many large replies are due at once. Send the command again under the same seq to learn its outcome.",
  reason: "outcome_unknown",
};
export const NO_MAJORITY = "No majority of the cluster answered in time.";

/** One caller's stream of calls at this node: sends writes to the log until they apply, and answers reads. */
export class CallerStream {
  isOpen = true;
  private readonly writes = new Map<string, { floor: number; waiting: BusyMap<number, Waiting<Command>> }>();
  private readonly reads = new Map<Waiting<Query>[], () => void>();
  private answers: StreamAnswer[] = [];
  private answerBytes = 0;
  private notices: TokenState[] = [];
  private isFlushDue = false;
  private leaving = false;
  private pingedAt = -Infinity;
  private toldLeader: string | undefined;
  private readonly ticker: Alarm;

  constructor(
    private readonly host: MemberParts,
    private readonly sink: ReplySink,
  ) {
    this.ticker = new Alarm(host.clock, () => this.tick());
    host.router.streams.add(this);
  }

  receive(client: string, floor: number, calls: readonly AdmittedCall[]): void {
    if (!this.isOpen) return;
    const now = this.host.clock.now();
    const commands: Command[] = [];
    let commandBytes = 0;
    const reads: Waiting<Query>[] = [];
    const staleReads: Waiting<Query>[] = [];
    for (const { command, viewer } of calls) {
      const waiting = { command, viewer, bytes: weigh(command), receivedAt: now, resendAt: now + FIRST_RESEND_MS };
      if (!this.admit(waiting)) this.refuse(command.seq, OVERLOADED);
      else if (isQuery(command))
        ("stale" in command && command.stale ? staleReads : reads).push(waiting as Waiting<Query>);
      else if (command.op === "open_client") {
        const isNew = this.awaitWrite(command.secret, 0, waiting as Waiting<Command>);
        if (isNew) this.host.proposer.submit([command.secret, 0, [command]]);
      } else if (this.awaitWrite(client, floor, waiting as Waiting<Command>)) {
        commands.push(command);
        commandBytes += waiting.bytes;
      }
    }
    if (commands.length > 0) this.submit([client, floor, commands], commandBytes);
    if (staleReads.length > 0) this.answerReads(staleReads);
    if (reads.length > 0)
      this.reads.set(
        reads,
        this.host.consensus.read(() => this.answerReads(reads)),
      );
    if (calls.length === 0) this.answerPing(now);
    else this.ticker.ringOnBeat(TICK_MS);
  }

  refuse(seq: number, error: Refusal): void {
    this.answers.push({ seq, error });
    this.flushSoon();
  }

  /** Returns whether this stream was waiting for the command. */
  applied(client: string, seq: number, outcome: Outcome): boolean {
    const table = this.writes.get(client);
    const waiting = table?.waiting.get(seq);
    if (!table || !waiting) return false;
    table.waiting.delete(seq);
    // What the log holds under this seq may be another command, or a stand-in. Only this one was authorized here.
    const { command } = waiting;
    if (this.isBatchFull && command.op !== "open_client") {
      this.answer(waiting, { error: REPLY_PUT_OFF });
      return true;
    }
    const { state, router } = this.host;
    const ticket = outcome.error || outcome.token === undefined ? undefined : state.tickets.get(outcome.token);
    let answer = answerTo(state, command, outcome, ticket);
    const hasTaken = !answer.error && (command.op === "acquire" || command.op === "create");
    if (hasTaken && ticket?.lease) router.follow(ticket, this);
    if (command.op === "admin" && command.list_commands && !answer.error) {
      answer = {
        reply: { ...(answer.reply as AdminReply), commands: waiting.viewer?.commandsFor(command.name) ?? [] },
      };
    }
    this.answer(waiting, answer);
    return true;
  }

  notify(notice: TokenState): void {
    if (!this.isOpen) return;
    this.notices.push(notice);
    this.flushSoon();
  }

  /** Whatever was on its way to the log may be lost. A copy that was not is recognised when it is applied. */
  leadershipChanged(): void {
    if (this.host.consensus.leader !== undefined) this.resend(() => true);
  }

  askToLeave(): void {
    this.leaving = true;
    this.flushSoon();
  }

  tellOfLeader(): void {
    const { leader = "" } = this.host.consensus;
    // Only a busy client cares who leads, and its next answer says. A crowd has enough to do in a failover.
    const isSpared = this.host.router.streams.size > CROWD && leader !== "" && Boolean(this.toldLeader);
    if (this.toldLeader !== leader && !isSpared) this.flushSoon();
  }

  end(error: CleatError): void {
    if (!this.isOpen) return;
    this.flush();
    this.close();
    this.sink.end(error);
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.ticker.stop();
    for (const [client, { waiting }] of this.writes) {
      for (const write of waiting.values()) this.discharge(write);
      this.host.router.stopListening(client, this);
    }
    for (const [reads, cancel] of this.reads) {
      cancel();
      for (const read of reads) this.discharge(read);
    }
    this.writes.clear();
    this.reads.clear();
    this.host.router.streams.delete(this);
  }

  /** A ping asks only whether the node is alive. Were it to wait in line, a busy node would be taken for a dead one. */
  private answerPing(now: number): void {
    const { slicer } = this.host;
    if (now < this.pingedAt + PROMPT_PING_EVERY_MS || !slicer.mayHurry()) return this.flushSoon();
    this.pingedAt = now;
    this.isFlushDue = true;
    void Promise.resolve().then(() => this.isFlushDue && this.flush());
  }

  private submit(batch: Batch, bytes: number): void {
    const { state, proposer, router } = this.host;
    const waitMs = gatheringMs(state, batch[2], router.streams.size);
    if (waitMs > 0) proposer.gather(batch, this, waitMs);
    else proposer.submit(batch, bytes);
  }

  private admit({ command, bytes }: Waiting<Command | Query>): boolean {
    const { router, proposer } = this.host;
    if (!router.load.hasRoomFor(command.op) || !proposer.backlog.hasRoomFor(command.op)) return false;
    router.load.add(bytes);
    return true;
  }

  private discharge({ bytes }: Waiting<unknown>): void {
    this.host.router.load.remove(bytes);
  }

  /** Returns false for a copy of a write that is waiting already. Were copies sent on, nothing would bound them. */
  private awaitWrite(client: string, floor: number, write: Waiting<Command>): boolean {
    let table = this.writes.get(client);
    if (!table) {
      this.writes.set(client, (table = { floor, waiting: new BusyMap() }));
      this.host.router.listen(client, this);
    }
    table.floor = Math.max(table.floor, floor);
    const isCopy = table.waiting.has(write.command.seq);
    if (isCopy) this.discharge(write);
    else table.waiting.set(write.command.seq, write);
    return !isCopy;
  }

  /** Whether one message's worth of answers has gathered. It is well under what a caller may leave unread. */
  private get isBatchFull(): boolean {
    return this.answerBytes > this.host.limits.unreadBytes / 4;
  }

  private answerReads(reads: Waiting<Query>[]): void {
    const { state, router, slicer } = this.host;
    let done = 0;
    for (const read of reads) {
      const { command, viewer } = read;
      // A read can be slow to answer and large to send, and a batch can hold thousands.
      if (this.isBatchFull || !slicer.hasTime) break;
      const ticket = command.op === "follow" ? state.tickets.get(command.token) : undefined;
      if (ticket) router.follow(ticket, this);
      const maySee = viewer && !viewer.maySeeAll ? (name: string) => viewer.maySee("ls", name) : undefined;
      let answer = read.listing ?? query(state, command, maySee);
      if (Symbol.iterator in answer) {
        let step = (read.listing = answer).next();
        while (!step.done && slicer.hasTime) step = answer.next();
        if (!step.done) break;
        answer = step.value;
      }
      this.answer(read, answer);
      done += 1;
    }
    reads.splice(0, done);
    if (reads.length === 0) return void this.reads.delete(reads);
    this.reads.set(reads, () => undefined);
    slicer.input.defer(() => this.reads.has(reads) && this.answerReads(reads));
  }

  private answer(waiting: Waiting<Command | Query>, answer: Answer): void {
    const { seq, op } = waiting.command;
    this.discharge(waiting);
    this.answerBytes += weighAnswer(op, answer);
    this.answers.push(
      answer.error ? { seq, error: answer.error } : { seq, command: op as StreamCommandName, reply: answer.reply },
    );
    this.flushSoon();
  }

  private tick(): void {
    const now = this.host.clock.now();
    const isOverdue = ({ receivedAt }: Waiting<unknown>): boolean => now - receivedAt >= UNAVAILABLE_AFTER_MS;
    for (const [reads, cancel] of this.reads) {
      if (!reads.some(isOverdue)) continue;
      cancel();
      this.reads.delete(reads);
      for (const read of reads) this.answer(read, { error: { code: "unavailable", message: NO_MAJORITY } });
    }
    for (const [client, { waiting }] of this.writes) {
      for (const [seq, write] of waiting) {
        if (!isOverdue(write)) continue;
        waiting.delete(seq);
        const message = `${NO_MAJORITY} The outcome is unknown.`;
        this.answer(write, { error: { code: "unavailable", message, reason: "outcome_unknown" } });
      }
      if (waiting.size > 0) continue;
      this.writes.delete(client);
      this.host.router.stopListening(client, this);
    }
    const { leader, id } = this.host.consensus;
    const dueBy = now - (this.host.slicer.hasBacklog ? BACKLOG_GRACE_MS : 0);
    if (leader !== undefined && leader !== id) this.resend((write) => write.resendAt <= dueBy);
    if (this.writes.size > 0 || this.reads.size > 0) this.ticker.ringOnBeat(TICK_MS);
  }

  private resend(isDue: (write: Waiting<Command>) => boolean): void {
    const now = this.host.clock.now();
    for (const [client, { floor, waiting }] of this.writes) {
      const due = [...waiting.values()].filter(isDue);
      for (const write of due) write.resendAt = now + Math.max(FIRST_RESEND_MS, (now - write.receivedAt) / 2);
      if (due.length > 0) this.host.proposer.submit([client, floor, due.map((write) => write.command)]);
    }
  }

  /**
   * Runs as soon as the code that is applying or receiving returns, so one batch carries all that it produced. If that
   * has given thousands of callers something to hear, or one a great deal, they take turns.
   */
  private flushSoon(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    const { output } = this.host.slicer;
    const flush = (): void => void (this.isFlushDue && this.flush());
    void Promise.resolve().then(() => (output.isFree ? flush() : output.defer(flush)));
  }

  private flush(): void {
    const { answers, notices, leaving } = this;
    this.isFlushDue = false;
    this.answers = [];
    this.answerBytes = 0;
    this.notices = [];
    const { id: member, leader = "", leaderContact: leaderEndpoint } = this.host.consensus;
    const clients = this.host.router.streams.size;
    this.toldLeader = leader;
    const rulesVersion = Math.max(1, this.host.state.rulesVersion);
    if (this.isOpen)
      this.sink.send({ member, leader, leaderEndpoint, clients, leaving, rulesVersion, answers, notices });
  }
}

/** The commonest answers are weighed without walking through them. */
function weighAnswer(op: string, answer: Answer): number {
  if (answer.error) return weighReply(answer.error);
  if (op === "release") return 16;
  const grant = op === "acquire" ? (answer.reply as TokenState).grant : null;
  return grant?.names.length === 1 ? weighGrant(grant) : weighReply(answer.reply);
}

const isQuery = (command: Command | Query): command is Query => command.op !== "unknown" && isRead(command.op, command);
