import { OVERLOADED } from "../overload/load.js";
import { isRead, type StreamCommandName } from "../protocol/commands.js";
import type { CleatError, Refusal } from "../protocol/errors.js";
import { UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { AdminReply, TokenState } from "../protocol/replies.js";
import type { ReplyBatch, StreamAnswer } from "../protocol/stream.js";
import { weigh, weighGrant, weighReply } from "../protocol/weight.js";
import { Alarm } from "../runtime/alarm.js";
import { BusyMap } from "../runtime/busy-map.js";
import { answerTo } from "../statemachine/answers.js";
import type { Batch, Command, Query } from "../statemachine/commands.js";
import type { Answer } from "../statemachine/handlers.js";
import type { Outcome } from "../statemachine/model.js";
import { type AdmittedCall, type Caller, withCommands } from "./admission.js";
import { type MemberObserver, type MemberParts, NO_MAJORITY } from "./member-parts.js";
import { PendingReads } from "./pending-reads.js";
import { gatheringMs } from "./renewals.js";

export interface ReplySink {
  send(batch: ReplyBatch): void;
  /** The node has ended the stream. The caller starts another and repeats what was not answered. */
  end(error: CleatError): void;
}

interface PendingWrite {
  readonly command: Command;
  readonly receivedAt: number;
  resendAt: number;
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

/** One caller's stream at this node. It sends each write to the log until it is applied, and gathers the answers in batches. */
export class CallerStream {
  isOpen = true;
  readonly #host: MemberParts;
  readonly #sink: ReplySink;
  /** Absent on the gateway's stream, which carries the commands of many. */
  readonly #caller: Caller | undefined;
  /** Likewise: the requests behind the gateway's commands are counted where they arrive. */
  readonly #observer: MemberObserver | undefined;
  readonly #writes = new Map<string, { floor: number; waiting: BusyMap<number, PendingWrite> }>();
  readonly #reads: PendingReads;
  #answers: StreamAnswer[] = [];
  #answerBytes = 0;
  #notices: TokenState[] = [];
  #isFlushDue = false;
  #leaving = false;
  #pingedAt = -Infinity;
  #toldLeader: string | undefined;
  readonly #ticker: Alarm;

  constructor(host: MemberParts, sink: ReplySink, caller: Caller | undefined) {
    this.#host = host;
    this.#sink = sink;
    this.#caller = caller;
    this.#observer = caller && host.observer;
    this.#reads = new PendingReads(host, this);
    this.#ticker = new Alarm(host.clock, () => this.#tick());
    host.router.streams.add(this);
  }

  /** The calls have been validated and admitted. With none, this is a ping. */
  receive(client: string, floor: number, calls: readonly AdmittedCall[]): void {
    if (!this.isOpen) return;
    const now = this.#host.clock.now();
    const commands: Command[] = [];
    const queries: Query[] = [];
    for (const call of calls) {
      if (!this.#charge(call)) this.refuse(call.seq, call.op, OVERLOADED);
      else if (isQuery(call)) queries.push(call);
      else if (call.op === "open_client") {
        if (this.#awaitWrite(call.secret, 0, call, now)) this.#host.proposer.submit([call.secret, 0, [call]]);
      } else if (this.#awaitWrite(client, floor, call, now)) commands.push(call);
    }
    if (commands.length > 0) this.#submit([client, floor, commands]);
    if (queries.length > 0) this.#reads.add(queries, now);
    if (calls.length === 0) this.#answerPing(now);
    else this.#ticker.ringOnBeat(TICK_MS);
  }

  /** Whether one message's worth of answers has gathered. It is well under what a caller may leave unread. */
  get isBatchFull(): boolean {
    return this.#answerBytes > this.#host.limits.unreadBytes / 4;
  }

  answer(call: AdmittedCall, answer: Answer): void {
    const { seq, op } = call;
    this.#discharge(call);
    this.#observer?.answered(op, codeOf(op, answer));
    this.#answerBytes += weighAnswer(op, answer);
    const command = op as StreamCommandName;
    this.#answers.push(answer.error ? { seq, error: answer.error } : { seq, command, reply: answer.reply });
    this.#flushSoon();
  }

  /** Answers a call that was never taken on. */
  refuse(seq: number, command: string, error: Refusal): void {
    this.#observer?.answered(command, error.code);
    this.#answers.push({ seq, error });
    this.#flushSoon();
  }

  /** Returns whether this stream was waiting for the command. */
  applied(client: string, seq: number, outcome: Outcome): boolean {
    const table = this.#writes.get(client);
    const waiting = table?.waiting.get(seq);
    if (!table || !waiting) return false;
    table.waiting.delete(seq);
    // What the log holds under this seq may be another command, or a stand-in. Only this one was authorized here.
    const { command } = waiting;
    if (this.isBatchFull && command.op !== "open_client") {
      this.answer(command, { error: REPLY_PUT_OFF });
      return true;
    }
    const { state, router } = this.#host;
    const ticket = outcome.error || outcome.token === undefined ? undefined : state.tickets.get(outcome.token);
    let answer = answerTo(state, command, outcome, ticket);
    const hasTaken = !answer.error && (command.op === "acquire" || command.op === "create");
    if (hasTaken && ticket?.lease) router.follow(ticket, this);
    if (command.op === "admin" && this.#caller && !answer.error) {
      answer = { reply: withCommands(answer.reply as AdminReply, command, this.#caller) };
    }
    this.answer(command, answer);
    return true;
  }

  notify(notice: TokenState): void {
    if (!this.isOpen) return;
    this.#notices.push(notice);
    this.#flushSoon();
  }

  /** Commands on their way to the old leader may be lost, so all are sent again. A duplicate takes no effect. */
  leadershipChanged(): void {
    if (this.#host.consensus.leader !== undefined) this.#resend(() => true);
  }

  askToLeave(): void {
    this.#leaving = true;
    this.#flushSoon();
  }

  tellOfLeader(): void {
    const { leader = "" } = this.#host.consensus;
    // A crowd is not told which member took over: only a busy client cares, and its next answer says.
    const isSpared = this.#host.router.streams.size > CROWD && leader !== "" && Boolean(this.#toldLeader);
    if (this.#toldLeader !== leader && !isSpared) this.#flushSoon();
  }

  end(error: CleatError): void {
    if (!this.isOpen) return;
    this.#flush();
    this.close();
    this.#sink.end(error);
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#ticker.stop();
    for (const [client, { waiting }] of this.#writes) {
      for (const write of waiting.values()) this.#abandon(write.command);
      this.#host.router.stopListening(client, this);
    }
    for (const read of this.#reads.take(Infinity)) this.#abandon(read);
    this.#writes.clear();
    this.#host.router.streams.delete(this);
  }

  /** A ping is answered ahead of other work, so that a busy node is not taken for a dead one. */
  #answerPing(now: number): void {
    const { slicer } = this.#host.overload;
    if (now < this.#pingedAt + PROMPT_PING_EVERY_MS || !slicer.mayHurry()) return this.#flushSoon();
    this.#pingedAt = now;
    this.#isFlushDue = true;
    void Promise.resolve().then(() => this.#isFlushDue && this.#flush());
  }

  #submit(batch: Batch): void {
    const { state, proposer, router } = this.#host;
    const waitMs = gatheringMs(state, batch[2], router.streams.size);
    if (waitMs > 0) proposer.gather(batch, this, waitMs);
    else proposer.submit(batch);
  }

  /** Counts the call against the node's limits. Returns false if there is no room for it. */
  #charge(call: AdmittedCall): boolean {
    const { unanswered, backlog } = this.#host.overload;
    if (!unanswered.hasRoomFor(call.op) || !backlog.hasRoomFor(call.op)) return false;
    unanswered.add(weigh(call));
    return true;
  }

  #discharge(call: AdmittedCall): void {
    this.#host.overload.unanswered.remove(weigh(call));
  }

  #abandon(call: AdmittedCall): void {
    this.#discharge(call);
    this.#observer?.answered(call.op, "hung_up");
  }

  /** Returns false for a repeat of a write that is waiting already. It is not sent on, since no limit would count it. */
  #awaitWrite(client: string, floor: number, command: Command, now: number): boolean {
    let table = this.#writes.get(client);
    if (!table) {
      this.#writes.set(client, (table = { floor, waiting: new BusyMap() }));
      this.#host.router.listen(client, this);
    }
    table.floor = Math.max(table.floor, floor);
    const isCopy = table.waiting.has(command.seq);
    if (isCopy) this.#discharge(command);
    else table.waiting.set(command.seq, { command, receivedAt: now, resendAt: now + FIRST_RESEND_MS });
    return !isCopy;
  }

  #tick(): void {
    const now = this.#host.clock.now();
    this.#reads.giveUp(now - UNAVAILABLE_AFTER_MS);
    for (const [client, { waiting }] of this.#writes) {
      for (const [seq, write] of waiting) {
        if (now - write.receivedAt < UNAVAILABLE_AFTER_MS) continue;
        waiting.delete(seq);
        const message = `${NO_MAJORITY} The outcome is unknown.`;
        this.answer(write.command, { error: { code: "unavailable", message, reason: "outcome_unknown" } });
      }
      if (waiting.size > 0) continue;
      this.#writes.delete(client);
      this.#host.router.stopListening(client, this);
    }
    const { leader, id } = this.#host.consensus;
    const dueBy = now - (this.#host.overload.slicer.hasBacklog ? BACKLOG_GRACE_MS : 0);
    if (leader !== undefined && leader !== id) this.#resend((write) => write.resendAt <= dueBy);
    if (this.#writes.size > 0 || !this.#reads.isEmpty) this.#ticker.ringOnBeat(TICK_MS);
  }

  #resend(isDue: (write: PendingWrite) => boolean): void {
    const now = this.#host.clock.now();
    for (const [client, { floor, waiting }] of this.#writes) {
      const due = [...waiting.values()].filter(isDue);
      for (const write of due) write.resendAt = now + Math.max(FIRST_RESEND_MS, (now - write.receivedAt) / 2);
      if (due.length > 0) this.#host.proposer.submit([client, floor, due.map((write) => write.command)]);
    }
  }

  /**
   * Runs as soon as the code that is applying or receiving returns, so one batch carries all that it produced. If that
   * has given thousands of callers something to hear, or one a great deal, they take turns.
   */
  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    const { output } = this.#host.overload.slicer;
    const flush = (): void => void (this.#isFlushDue && this.#flush());
    void Promise.resolve().then(() => (output.isFree ? flush() : output.defer(flush)));
  }

  #flush(): void {
    const answers = this.#answers;
    const notices = this.#notices;
    const leaving = this.#leaving;
    this.#isFlushDue = false;
    this.#answers = [];
    this.#answerBytes = 0;
    this.#notices = [];
    const { id: member, leader = "", leaderContact: leaderEndpoint } = this.#host.consensus;
    const clients = this.#host.router.streams.size;
    this.#toldLeader = leader;
    const rulesVersion = Math.max(1, this.#host.state.rulesVersion);
    if (this.isOpen)
      this.#sink.send({ member, leader, leaderEndpoint, clients, leaving, rulesVersion, answers, notices });
  }
}

function codeOf(op: string, answer: Answer): string {
  if (answer.error) return answer.error.code;
  return op === "acquire" && (answer.reply as TokenState).queued ? "queued" : "ok";
}

/** The commonest answers are weighed without walking through them. */
function weighAnswer(op: string, answer: Answer): number {
  if (answer.error) return weighReply(answer.error);
  if (op === "release") return 16;
  const grant = op === "acquire" ? (answer.reply as TokenState).grant : null;
  return grant?.names.length === 1 ? weighGrant(grant) : weighReply(answer.reply);
}

const isQuery = (command: AdmittedCall): command is Query => command.op !== "unknown" && isRead(command.op, command);
