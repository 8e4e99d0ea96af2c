// Bugs that others have shipped, as edits of our source. Each `find` must occur once; white space does not matter.

export const BUGS = [
  {
    name: "commit by count in an old term",
    file: "raft/core/replication.ts",
    find: "replicated > log.commitIndex && log.termAt(replicated) === term",
    replace: "replicated > log.commitIndex",
  },
  {
    name: "leader counts its unsynced entries",
    file: "raft/core/replication.ts",
    find: "this.majority(log.durableIndex,",
    replace: "this.majority(log.lastIndex,",
  },
  {
    name: "follower replies before sync",
    file: "raft/core/follower.ts",
    find: "Math.min(this.#agreedIndex, log.durableIndex)",
    replace: "this.#agreedIndex",
  },
  {
    name: "follower commits past what agrees",
    file: "raft/core/follower.ts",
    find: "Math.min(this.#leaderCommitIndex, this.#agreedIndex)",
    replace: "Math.min(this.#leaderCommitIndex, this.#context.log.lastIndex)",
  },
  {
    name: "vote not saved",
    file: "raft/core/context.ts",
    find: "return { hardState: this.#hardState, ...",
    replace: "return { hardState: { ...this.#hardState, vote: undefined }, ...",
  },
  {
    name: "vote ignores the log",
    file: "raft/core/candidate.ts",
    find: "return a.term - b.term || a.index - b.index;",
    replace: "return 0;",
  },
  {
    name: "late append truncates",
    file: "raft/core/log.ts",
    find: "entry.firstIndex <= this.base.index || this.termAt(entry.firstIndex) === entry.term",
    replace: "entry.firstIndex <= this.commitIndex",
  },
  {
    name: "wiped node votes",
    file: "raft/core/context.ts",
    find: "storeId: randomId(options.random),",
    replace: "storeId: options.id,",
  },
  {
    name: "read without a quorum",
    file: "raft/core/leader.ts",
    find: "round: this.replication.readRound + 1",
    replace: "round: 0",
  },
  {
    name: "read before the term's first commit",
    file: "raft/core/leader.ts",
    find: "|| index < this.firstIndex",
    replace: "",
  },
  {
    name: "lease clock restarts from wall time",
    file: "node/proposer.ts",
    find: "offset: this.#currentState().now - now",
    replace: "offset: this.#clock.wall() - now",
  },
  {
    name: "lease clock stands still between deadlines",
    file: "node/proposer.ts",
    find: "const STAMP_EVERY_MS =",
    replace: "const STAMP_EVERY_MS = 1000 *",
  },
  {
    name: "no deduplication",
    file: "statemachine/rules/exactly-once.ts",
    find: "if (earlier) return earlier;",
    replace: "if (earlier) return execute(state, command);",
  },
  {
    name: "idempotency key ignored",
    file: "statemachine/rules/exactly-once.ts",
    find: "command.key === undefined ?",
    replace: "true ?",
  },
  {
    name: "queue overtaking",
    file: "statemachine/rules/acquire.ts",
    find: "lock.queue !== undefined || !fits",
    replace: "!fits",
  },
  {
    name: "semaphore grants more than is left",
    file: "statemachine/rules/tickets.ts",
    find: "resources <= lock.available",
    replace: "lock.available > 0",
  },
  {
    name: "fence taken on queueing",
    file: "statemachine/rules/tickets.ts",
    find: "ticket.fence = state.index;",
    replace: "ticket.fence = ticket.id;",
  },
  {
    name: "field missing from checkpoints",
    file: "statemachine/saving.ts",
    find: "ticket.capAt ?? null,",
    replace: "null,",
  },
  {
    name: "renewal missing from checkpoints",
    file: "statemachine/rules/leases.ts",
    find: "setLeaseDeadline(state, lease, state.now + lease.ttlMs);",
    replace: "state.leaseTimers.schedule(lease, state.now + lease.ttlMs);",
  },
  {
    name: "decoder drops a byte order mark",
    file: "statemachine/message-pack.ts",
    find: "const text = textAt(this.#bytes, this.#take(length), this.at);",
    replace:
      'const text = textAt(this.#bytes, this.#take(length), this.at).replace(length > 64 ? /^\\ufeff/ : /^/, "");',
  },
  {
    name: "odd text let through before the upgrade",
    file: "node/proposer.ts",
    find: "needed > version ?",
    replace: "false ?",
  },
  {
    name: "left-over work missing from checkpoints",
    file: "statemachine/saving.ts",
    find: "if (chore) record.push(",
    replace: "if (false) record.push(",
  },
  {
    name: "size of a forgotten lock kept",
    file: "statemachine/state.ts",
    find: "this.resize(lock, -lock.bytes);",
    replace: "",
  },
  {
    name: "watcher not told of a gap",
    file: "node/event-log.ts",
    find: 'events.push(this.#marker("gap", (watcher.cursor = this.#floor)));',
    replace: "watcher.cursor = this.#floor;",
  },
  {
    name: "client counts from the reply",
    file: "session/lease.ts",
    find: "this.#deadline.extend(call, this.ttlMs);",
    replace: `const { clock } = this.#session;
      this.#deadline.extend({ createdAt: clock.now(), createdBoot: clock.boot(), createdTime: clock.wall() }, this.ttlMs);`,
  },
  {
    name: "client misses a suspend",
    file: "session/deadline.ts",
    find: "this.#endBoot - this.#clock.boot()",
    replace: "Infinity",
  },
  {
    name: "abandoned acquire not cancelled",
    file: "session/acquisition.ts",
    find: "sent.attempts === 0",
    replace: "true",
  },
  {
    name: "client never repeats a call",
    file: "session/session.ts",
    find: "this.#toSend = [...this.#inFlight.values()];",
    replace: "",
  },
];
