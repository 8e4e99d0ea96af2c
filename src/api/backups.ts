import { encodeBackup } from "../backup/format.js";
import type { Gateway } from "../node/gateway.js";
import { CleatError } from "../protocol/errors.js";
import { CONNECTION_LIMITS } from "../protocol/limits.js";
import { newSecret } from "../protocol/secrets.js";
import { ConsensusError, type RunningReplica } from "../raft/index.js";
import type { PolicyCaller } from "./access/policy-caller.js";
import type { OpenStreams } from "./open-streams.js";

/** Well under the 4 MiB that a gRPC client takes by default. */
const CHUNK_BYTES = 512 << 10;

export interface BackupSink {
  readonly caller: PolicyCaller;
  /** Aborts when the caller hangs up. */
  readonly signal: AbortSignal;
  /** Calls back once the chunk has left, which is when the next is read from the disk. */
  readonly write: (chunk: Buffer, written: () => void) => void;
}

/** Streams this member's state, with all that was committed before the call. It is the admin action `backup`. */
export class Backups {
  readonly #replica: RunningReplica;
  readonly #streams: OpenStreams;
  readonly #gateway: Gateway;
  #running = 0;

  constructor(replica: RunningReplica, streams: OpenStreams, gateway: Gateway) {
    this.#gateway = gateway;
    this.#replica = replica;
    this.#streams = streams;
  }

  async send({ caller, signal, write }: BackupSink): Promise<void> {
    const authorize = (): void => caller.authorizeCluster("backup");
    authorize();
    if (this.#running >= CONNECTION_LIMITS.backups) {
      throw new CleatError("limit", `This node is at its limit of ${CONNECTION_LIMITS.backups} backups at once.`);
    }
    let failure: CleatError | undefined;
    let wake = (): void => undefined;
    const end = (error: CleatError): void => {
      failure ??= error;
      wake();
    };
    const hangUp = (): void => end(new CleatError("unavailable", "The caller has hung up."));
    const forget = this.#streams.add({ caller, authorize, end });
    signal.addEventListener("abort", hangUp);
    if (signal.aborted) hangUp();
    this.#running += 1;
    try {
      const { clusterId, index, records } = await this.#replica.exportState();
      void this.#gateway.record({ action: "backup", request: newSecret(), stage: "done" }, caller);
      for await (const bytes of encodeBackup({ cluster_id: clusterId, index, time_ms: Date.now() }, records)) {
        for (let at = 0; at < bytes.length && !failure; at += CHUNK_BYTES) {
          const stall = setTimeout(() => end(stalled()), CONNECTION_LIMITS.backupStallMs);
          await new Promise<void>((resolve) => write(bytes.subarray(at, at + CHUNK_BYTES), (wake = resolve)));
          clearTimeout(stall);
        }
        if (failure) throw failure;
      }
    } catch (cause) {
      if (!(cause instanceof ConsensusError)) throw cause;
      const advice = "Without a majority, stop a node and run: cleat backup FILE --data DIR";
      throw new CleatError("unavailable", `${cause.message} ${advice}`, { cause });
    } finally {
      this.#running -= 1;
      signal.removeEventListener("abort", hangUp);
      forget();
    }
  }
}

const stalled = (): CleatError =>
  new CleatError("limit", `The backup was not read for ${CONNECTION_LIMITS.backupStallMs / 1000} s.`);
