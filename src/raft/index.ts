import type { Application, MemberId, StateRecord } from "./application.js";
import type { Clock, Logger, Observer } from "./environment.js";
import type { RunningReplica } from "./running-replica.js";
import type { Tuning } from "./tuning.js";

export { ConsensusError, NetworkError, StoreError } from "./errors.js";
export type { Clock, Logger, Observer } from "./environment.js";
export type { ExportedState, RunningReplica } from "./running-replica.js";
export type { Tuning } from "./tuning.js";

export interface ReplicaOptions {
  readonly id: MemberId;
  readonly dataDirectory: string;
  readonly listen: string | undefined;
  readonly advertise?: string | undefined;
  readonly initialCluster: readonly { readonly id: MemberId; readonly address: string }[] | undefined;
  readonly tls?: { readonly cert: Buffer | string; readonly key: Buffer | string; readonly ca: Buffer | string } | undefined;
  readonly secret?: string | undefined;
  readonly application: Application;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly onFatal: (error: Error) => void;
  readonly observer?: Observer | undefined;
  readonly tuning?: Partial<Tuning> | undefined;
}

export declare function startReplica(options: ReplicaOptions): Promise<RunningReplica>;
export declare function restoreStore(
  directory: string,
  state: { readonly index: number; readonly records: AsyncIterable<readonly StateRecord[]> | Iterable<readonly StateRecord[]> },
): Promise<void>;
