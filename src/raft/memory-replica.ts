import type { Clock } from "../runtime/clock.js";
import type { Application } from "./application.js";
import { NO_ADDRESS } from "./core/configuration.js";
import { Replica } from "./driver/replica.js";
import { silentLogger } from "./environment.js";
import type { RunningReplica } from "./running-replica.js";
import { MemoryStore } from "./storage/memory-store.js";
import { noNetwork } from "./transport/network.js";

const ID = "memory";

/** A lone member with no disk and no socket. It loads neither LevelDB nor gRPC, and never keeps the process alive. */
export function startMemoryReplica(options: { application: Application; clock: Clock }): Promise<RunningReplica> {
  return Replica.start({
    ...options,
    id: ID,
    initialCluster: [{ id: ID, address: NO_ADDRESS }],
    store: new MemoryStore(),
    network: noNetwork,
    random: Math.random,
    logger: silentLogger,
    // There are no followers to keep old entries for.
    tuning: { trailingEntries: 0 },
    // With no disk to fail, only a bug gets here, and it must not pass unseen.
    onFatal(error) {
      throw error;
    },
  });
}
