// A real member, gateway and client in one process, joined by streams that a test can hold up, cut or refuse.
import { StreamSession } from "../../dist/api/stream-session.js";
import { LockClient } from "../../dist/client/client.js";
import { Gateway } from "../../dist/node/gateway.js";
import { Member } from "../../dist/node/member.js";
import { systemClock } from "../../dist/runtime/clock.js";
import { newSecret } from "../../dist/protocol/secrets.js";
import { startMemoryReplica } from "../../dist/raft/memory-replica.js";

const ANYONE = { address: "caller", identity: "", authorize: () => true, maySee: () => true, commandsFor: () => [] };

/** One client's way to the member. */
class Wire {
  endpoints = ["here"];
  /** The command of each call that was sent. */
  sent = [];
  /** A call for which this is true is lost on its way. */
  drops = () => false;
  /** While set, replies collect here. */
  #heldBack;
  #cut;

  constructor(member) {
    this.member = member;
  }

  link(_, listener) {
    let isOpen = true;
    const deliver = (batch) => isOpen && listener.received(batch);
    const sink = {
      send: (batch) => (this.#heldBack ? this.#heldBack.push(() => deliver(batch)) : deliver(batch)),
      end: (error) => isOpen && listener.failed(error),
    };
    const stream = new StreamSession(this.member, ANYONE, sink);
    this.#cut = sink.end;
    const close = () => {
      isOpen = false;
      stream.close();
    };
    return {
      send: (batch) => {
        this.sent.push(...batch.calls.map((call) => call.command));
        stream.receive({ ...batch, calls: batch.calls.filter((call) => !this.drops(call)) });
      },
      close,
      abandon: close,
    };
  }

  holdReplies() {
    this.#heldBack = [];
  }

  passReplies() {
    const replies = this.#heldBack;
    this.#heldBack = undefined;
    for (const deliver of replies) deliver();
  }

  cut(error) {
    this.#cut(error);
  }

  forget() {}

  close() {}
}

export async function startInProcess(t) {
  let skippedMs = 0;
  const clock = {
    ...systemClock,
    now: () => systemClock.now() + skippedMs,
    wall: () => systemClock.wall() + skippedMs,
  };
  const member = new Member({ clock });
  const replica = await startMemoryReplica({ application: member, clock });
  member.attach(replica);
  const gateway = new Gateway(member);
  const clients = [];
  // Nothing else here keeps the process alive.
  const keepAlive = setInterval(() => {}, 1000);
  t.after(async () => {
    await Promise.all([...clients, gateway].map((each) => each.close()));
    await replica.stop();
    member.close();
    clearInterval(keepAlive);
  });
  return {
    member,
    gateway,
    /** Moves the node's clock on. */
    skip: (ms) => (skippedMs += ms),
    /** A request as REST makes it. */
    call: (command, input, options) => gateway.call(command, input, { caller: ANYONE, ...options }),
    connect({ ttlMs = 60_000 } = {}) {
      const wire = new Wire(member);
      const locks = new LockClient({ transport: wire, clock: systemClock, newSecret, ttlMs, owner: "client" });
      clients.push(locks);
      return { locks, wire };
    },
  };
}
