import type { Application } from "./application.js";
import type { Clock } from "./environment.js";
import type { RunningReplica } from "./running-replica.js";

export declare function startMemoryReplica(options: { application: Application; clock: Clock }): Promise<RunningReplica>;
