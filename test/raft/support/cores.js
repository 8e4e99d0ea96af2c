// Pure cores on a network and disks that a test controls. Nothing happens unless the test lets it.

import { Core } from "../../../dist/raft/core/core.js";
import { NOTHING_SAVED } from "../../../dist/raft/core/durable.js";
import { statusOf } from "../../../dist/raft/core/status.js";
import { DEFAULT_TUNING } from "../../../dist/raft/tuning.js";

export function seededRandom(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

/** Time stands still between most steps of a scenario, so followers are not held back unless it asks for that. */
const IN_STEP = { ...DEFAULT_TUNING, spareEveryMs: 0 };

class Member {
  saved = NOTHING_SAVED;
  events = [];
  waiting = false;
  isFrozen = false;
  isDiskHung = false;

  constructor(cluster, options) {
    this.cluster = cluster;
    this.id = this.address = options.id;
    this.options = options;
    this.start();
  }

  get status() {
    return statusOf(this.core, this.id, 0);
  }

  get term() {
    return this.core.hardState.term;
  }

  get isLeader() {
    return this.core?.role.kind === "leader";
  }

  get voters() {
    return this.core.log.configuration.members.filter(({ voter }) => voter).map(({ id }) => id);
  }

  get committed() {
    const { log } = this.core;
    return log
      .slice(log.base.index + 1, Infinity)
      .filter(({ kind, firstIndex }) => kind === "run" && firstIndex <= log.commitIndex)
      .map(({ data }) => data.toString());
  }

  eventsOf(kind) {
    return this.events.filter((event) => event.kind === kind);
  }

  start(overrides) {
    this.core = new Core({ ...this.options, ...overrides }, this.saved);
    this.core.setTime(this.cluster.now);
    this.write = undefined;
  }

  /** Stops without a word, as when the power fails. */
  crash() {
    this.core = undefined;
  }

  /** Stops as a process does: its connections close. */
  kill(witnesses = this.cluster.members) {
    this.crash();
    for (const witness of witnesses) witness.core?.disconnected(this.id);
  }

  wipe() {
    this.saved = NOTHING_SAVED;
    this.start();
  }

  propose(text, count = 1) {
    this.core.propose(count, Buffer.from(text));
    this.cluster.settle();
  }

  administer(action, request = JSON.stringify(action)) {
    this.core.administer(request, action);
    this.cluster.settle();
    return this.eventsOf("refused").find((event) => event.request === request)?.reason;
  }

  /** Returns whether the disk did anything. */
  sync() {
    this.write ??= this.core.takeWrite();
    if (!this.write || this.isDiskHung) return false;
    const { keepThrough, entries, ...head } = this.write;
    const kept = this.saved.entries.filter(
      ({ firstIndex }) => firstIndex > head.base.index && firstIndex <= keepThrough,
    );
    this.saved = { ...head, entries: [...kept, ...entries] };
    this.write = undefined;
    this.core.finishWrite();
    return true;
  }
}

export class Cores {
  now = 0;
  members = [];
  /** Every envelope that was sent, delivered or not. */
  sent = [];
  /** Decides which envelopes arrive. */
  passes = () => true;

  constructor(size, tuning = {}) {
    this.shared = { version: 1, random: seededRandom(1), tuning: { ...IN_STEP, ...tuning } };
    const initialCluster = [..."abcde".slice(0, size)].map((id) => ({ id, address: id }));
    for (const { id } of initialCluster) this.add(id, initialCluster);
  }

  /** A cluster that has formed, with the first member leading. */
  static formed(size, tuning) {
    const cluster = new Cores(size, tuning);
    cluster.run(200);
    cluster.sent = [];
    return cluster;
  }

  get leaders() {
    return this.members.filter((member) => member.isLeader);
  }

  add(id, initialCluster) {
    const member = new Member(this, { ...this.shared, id, initialCluster });
    this.members.push(member);
    return member;
  }

  isolate(...group) {
    const isInside = (id) => group.some((member) => member.id === id);
    this.passes = ({ from, to }) => isInside(from) === isInside(to);
  }

  heal() {
    this.passes = () => true;
  }

  sentOf(type, from) {
    return this.sent.filter((each) => each.message.type === type && (!from || each.from === from.id));
  }

  /** Hands over an envelope that was sent earlier, as a network that delays or repeats would. */
  deliver(envelope) {
    this.members.find(({ id }) => id === envelope.to).core.receive(envelope);
    this.settle();
  }

  /** Lets messages and writes run their course, with no time passing. */
  settle() {
    for (let isBusy = true; isBusy;) {
      isBusy = false;
      const outgoing = [];
      for (const member of this.#running()) {
        outgoing.push(...member.core.flush(member.waiting));
        member.events.push(...member.core.takeEvents());
        if (member.sync()) isBusy = true;
      }
      for (const { address, envelope } of outgoing) {
        isBusy = true;
        this.sent.push(envelope);
        const recipient = this.#running().find((member) => member.address === address);
        if (recipient && this.passes(envelope)) recipient.core.receive(envelope);
      }
    }
  }

  run(durationMs) {
    for (const end = this.now + durationMs; this.now < end;) {
      this.now++;
      for (const { core } of this.#running()) {
        core.setTime(this.now);
        core.tick();
      }
      this.settle();
    }
  }

  /** Returns how long it took. */
  runUntil(condition) {
    const startedAt = this.now;
    while (!condition()) {
      if (this.now - startedAt > 10_000) throw new Error(`Never came true: ${condition}`);
      this.run(1);
    }
    return this.now - startedAt;
  }

  #running() {
    return this.members.filter(({ core, isFrozen }) => core && !isFrozen);
  }
}
