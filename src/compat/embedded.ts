// A whole Cleat in this process, with no disk and no socket. This is server code: load it only with `import()`.
import { StreamSession } from "../api/stream-session.js";
import { LockClient } from "../client/client.js";
import type { Transport } from "../client/transport.js";
import type { Locks } from "../client/types.js";
import type { Caller } from "../node/admission.js";
import { Member } from "../node/member.js";
import { CleatError } from "../protocol/errors.js";
import { newSecret } from "../protocol/secrets.js";
import { startMemoryReplica } from "../raft/memory-replica.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { capacityOf, heapBytes } from "../server/memory.js";

const EMBEDDED = "embedded";
const LEASE_TTL_MS = 10_000;

/** The only caller is the application that embeds the locks. */
const APPLICATION: Caller = {
  address: EMBEDDED,
  identity: "",
  authorize: () => true,
  maySee: () => true,
  maySeeAll: true,
  commandsFor: () => [],
};

/** Its timers do not keep the process alive for a lock that has yet to expire. The client does so during a call. */
const backgroundClock: Clock = {
  ...systemClock,
  after: (delayMs, callback) => systemClock.after(delayMs, callback, { background: true }),
};

function unsupported(): never {
  throw new CleatError("invalid", "Embedded locks take lock commands only: they have no events and no cluster.");
}

export async function startEmbeddedLocks(): Promise<Locks> {
  const member = new Member({ clock: backgroundClock, capacity: capacityOf(heapBytes()) });
  const replica = await startMemoryReplica({ application: member, clock: backgroundClock });
  member.attach(replica);

  const transport: Transport = {
    endpoints: [EMBEDDED],
    link(_, listener) {
      const session = new StreamSession(member, APPLICATION, {
        send: (batch) => listener.received(batch),
        end: (error) => listener.failed(error),
      });
      const close = (): void => session.close();
      return { send: (batch) => session.receive(batch), close, abandon: close };
    },
    watch: unsupported,
    cluster: unsupported,
    verify: unsupported,
    backup: unsupported,
    forget: () => undefined,
    close: () => void replica.stop().finally(() => member.close()),
  };
  return new LockClient({ transport, clock: systemClock, newSecret, ttlMs: LEASE_TTL_MS, owner: EMBEDDED });
}
