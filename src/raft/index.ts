// A replica on a real disk and a real network.

import { randomInt } from "node:crypto";
import { type MemberAddress, NO_ADDRESS } from "./core/configuration.js";
import { type DriverOptions, Replica } from "./driver/replica.js";
import { quietWarnings } from "./driver/reporter.js";
import { NetworkError, StoreError } from "./errors.js";
import type { RunningReplica } from "./running-replica.js";
import { openStore, setStoreAside, type StoreOptions } from "./storage/data-directory.js";
import { GrpcNetwork } from "./transport/grpc-network.js";
import { type Network, noNetwork, type Peers } from "./transport/network.js";
import type { PeerCredentials, TransportOptions } from "./transport/service.js";
import { DEFAULT_TUNING } from "./tuning.js";

export { ConsensusError, NetworkError, StoreError } from "./errors.js";
export { restoreStore } from "./storage/data-directory.js";
export type { RaftObserver } from "./environment.js";
export type { RunningReplica } from "./running-replica.js";
export type { Peers } from "./transport/network.js";
export type { BrokenLink } from "./transport/report.js";

type HostOptions = Pick<DriverOptions, "id" | "application" | "clock" | "logger" | "onFatal" | "observer" | "tuning">;

export interface ReplicaOptions extends HostOptions, PeerCredentials, Pick<TransportOptions, "tlsName" | "about"> {
  readonly dataDirectory: string;
  /** The peer port, as host:port. A lone member needs none. */
  readonly listen: string | undefined;
  /** Where its peers are to reach it. If the cluster has another address for this member, this one replaces it. */
  readonly advertise?: string | undefined;
  /** The members of a new cluster, this one among them. Without it, an empty member waits to be added. */
  readonly initialCluster: readonly MemberAddress[] | undefined;
  readonly contact?: string | undefined;
}

export interface StartedReplica extends RunningReplica {
  readonly peers: Peers;
}

const RANDOM_RANGE = 2 ** 47;
const random = (): number => randomInt(RANDOM_RANGE) / RANDOM_RANGE;

/** Resolves once the checkpoint is loaded, leader or not. Rejects with a `StoreError` or a `NetworkError`. */
export async function startReplica(options: ReplicaOptions): Promise<StartedReplica> {
  const { id, listen, initialCluster, clock, logger } = options;
  const listed = initialCluster?.find((member) => member.id === id);
  const storeOptions: StoreOptions = {
    directory: options.dataDirectory,
    id,
    founders: initialCluster?.map((member) => member.id) ?? [],
    address: listen === undefined ? NO_ADDRESS : (options.advertise ?? listed?.address ?? listen),
    wallMs: clock.wall(),
    random,
  };
  // Listen before opening the store, so that a node whose port is taken leaves no directory behind.
  const warn = quietWarnings(logger, clock);
  const network = listen === undefined ? noNetwork : await GrpcNetwork.listen(listen, { ...options, warn });
  try {
    const replica = await startOnStore(options, storeOptions, network).catch(async (error: unknown) => {
      const isDamaged = error instanceof StoreError && error.kind === "damaged";
      const movedTo = isDamaged ? await setStoreAside(storeOptions) : undefined;
      if (!isDamaged || movedTo === undefined) throw error;
      const cause = error.cause instanceof Error ? error.cause.message : undefined;
      logger.error({ cause, movedTo }, "The store is damaged and was set aside. This member rejoins as a learner.");
      return startOnStore(options, storeOptions, network);
    });
    return Object.assign(replica, { peers: network });
  } catch (error) {
    await network.close();
    throw error;
  }
}

async function startOnStore(options: ReplicaOptions, storeOptions: StoreOptions, network: Network): Promise<Replica> {
  const { id, listen, initialCluster } = options;
  const { address, founders } = storeOptions;
  const { store, members, hasFoundedAlone, tornWrite } = await openStore(storeOptions);
  if (tornWrite) options.logger.warn({}, `The last write was torn by a crash, and has been ${tornWrite}.`);
  try {
    const expected = members.length > 0 ? members : founders;
    const isAlone = expected.length === 1 && expected[0] === id;
    if (listen === undefined && !isAlone) {
      throw new NetworkError(`${id} is one of several members, and needs a peer port. Give --peer-listen.`);
    }
    const { electionTimeoutMs } = { ...DEFAULT_TUNING, ...options.tuning };
    return await Replica.start({
      ...options,
      store,
      network,
      random,
      hasFoundedAlone,
      initialCluster: initialCluster?.map((member) => (member.id === id ? { id, address } : member)),
      // Nobody else depends on a lone member's address, so it is simply whatever the member has now.
      advertise: isAlone ? address : options.advertise,
      // A cluster may have grown from this node before its disk was wiped, so wait to hear from that cluster's leader.
      foundingDelayMs: isAlone && listen !== undefined ? electionTimeoutMs : 0,
    });
  } catch (error) {
    await store.close();
    throw error;
  }
}
