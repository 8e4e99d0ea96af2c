// Puts one node together: its port, its replica, its state machine and the two APIs in front of them.
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { Access } from "../api/access/access.js";
import type { Backend } from "../api/backend.js";
import { Backups } from "../api/backups.js";
import { Commands } from "../api/commands.js";
import { createGrpcApi } from "../api/grpc/server.js";
import { Health } from "../api/health/health.js";
import { Listener } from "../api/listener.js";
import { Membership } from "../api/membership.js";
import { Metrics } from "../api/metrics.js";
import { OpenStreams } from "../api/open-streams.js";
import { backupRoute } from "../api/rest/backup-route.js";
import { clusterRoutes } from "../api/rest/cluster-routes.js";
import { eventRoute } from "../api/rest/event-route.js";
import { lockRoutes } from "../api/rest/lock-routes.js";
import { RestApi } from "../api/rest/server.js";
import { setStateAside } from "../backup/set-aside.js";
import { formatHostPort, type HostPort, isEveryInterface, isLoopback, parseHostPort } from "../config/addresses.js";
import type { NodeConfig } from "../config/node-config.js";
import { dashboardRoutes } from "../dashboard/routes.js";
import { Gateway } from "../node/gateway.js";
import { Member } from "../node/member.js";
import { formatBytes } from "../protocol/bytes.js";
import { CleatError } from "../protocol/errors.js";
import type { StatusReply } from "../protocol/replies.js";
import { NetworkError, type ReplicaOptions, type StartedReplica, startReplica, StoreError } from "../raft/index.js";
import { systemClock } from "../runtime/clock.js";
import { capacityOf, heapBytes, nodeLimitsOf } from "./memory.js";

/** Just under the second that Kubernetes gives a probe. */
const READY_MS = 900;
/**
 * How long shutdown waits for a successor to take over, for commands to finish, and for the last replies to be read.
 */
const HANDOVER_MS = 1500;
const DRAIN_MS = 500;
const GOODBYE_MS = 250;

export interface RunningNode {
  readonly address: HostPort;
  readonly member: Member;
  readonly health: Health;
  status(): StatusReply;
  /** Resolves once this node has reached a majority. Rejects with `unavailable`. */
  ready(): Promise<void>;
  /** Asks the cluster to add this node, if it is new and was told whom to ask. Stops it and rejects if refused. */
  join(): Promise<void>;
  /** Takes up a configuration that config/reloadable.ts has made from the one in force. */
  reconfigure(config: NodeConfig): void;
  /**
   * The first part of `stop`: transfers leadership and sends clients away. It needs no disk, but many clients take
   * time.
   */
  handOver(): Promise<void>;
  stop(): Promise<void>;
}

/** Throws `invalid` if a port or the data directory cannot be used. `onFatal` means that the node must not go on. */
export async function runNode(
  config: NodeConfig,
  logger: Logger,
  onFatal: (error: Error) => void,
): Promise<RunningNode> {
  // The port comes first, so that a start that fails on it has not touched the disk.
  const listener = new Listener(config);
  const address = await listener.bind(logger);
  const metrics = new Metrics();
  metrics.jobs.patterns = config.metricsLocks;
  const member = newMember(config, logger, metrics);
  const health = new Health(config);
  let replica: StartedReplica;
  try {
    const host = { application: member, clock: systemClock, logger, onFatal, observer: metrics.raftObserver };
    const self = { contact: contactOf(config, address), about: () => health.describe() };
    replica = await startReplica({ ...replicaSettings(config), ...host, ...self });
  } catch (cause) {
    listener.close();
    member.close();
    if (!(cause instanceof StoreError || cause instanceof NetworkError)) throw cause;
    throw new CleatError("invalid", cause.message, { cause });
  }
  member.attach(replica);
  health.peers = replica.peers;

  const status = (): StatusReply => health.complete(member.status());
  let inForce = config;
  let handingOver: Promise<void> | undefined;
  let stopping: Promise<void> | undefined;
  const leaving = new AbortController();
  const gateway = new Gateway(member);
  const streams = new OpenStreams(config.maxConnections + member.limits.watchers);
  const backend: Backend = {
    member,
    health,
    status,
    metrics,
    logger,
    commands: new Commands(gateway, metrics),
    membership: new Membership(replica, member, gateway, status),
    access: new Access(config.access, isLoopback(address.host), logger, () => member.status().cluster_id),
    streams,
    overload: member.overload,
    backups: new Backups(replica, streams, gateway),
    isReady: async () => !leaving.signal.aborted && succeeds(member.ready(AbortSignal.timeout(READY_MS))),
  };
  const rest = new RestApi(backend, [
    ...lockRoutes(backend),
    eventRoute(backend),
    ...dashboardRoutes(),
    backupRoute(backend),
    ...clusterRoutes(backend, () => listener.connections),
  ]);
  const grpc = createGrpcApi(backend, config.kufuli, (stream, headers) => rest.acceptStream(stream, headers));
  listener.serve({
    handlers: { http2: grpc.accept, http1: (socket) => rest.accept(socket) },
    newcomers: member.overload.newConnections,
    rules: () => backend.access.rules,
  });

  async function handOver(): Promise<void> {
    leaving.abort();
    // Transfer leadership while the replica still runs, so that the commands in flight finish under the new leader.
    const { role, members } = replica.status();
    if (role === "leader" && members.some((other) => other.role === "follower" && other.reachable)) {
      const handoverMs = Math.max(HANDOVER_MS, config.timing.electionTimeoutMs);
      await Promise.race([succeeds(replica.transferLeadership()), sleep(handoverMs, undefined, { ref: false })]);
    }
    listener.stopAccepting();
    rest.drain();
    grpc.stopHealth();
    await backend.streams.close();
  }

  async function stop(): Promise<void> {
    await (handingOver ??= handOver());
    grpc.drain();
    await until(() => backend.commands.isIdle, DRAIN_MS);
    await gateway.close();
    await until(() => backend.commands.isIdle, GOODBYE_MS);
    rest.close();
    await until(() => listener.connections === 0, GOODBYE_MS);
    grpc.close();
    listener.close();
    await replica.stop().finally(() => member.close());
  }

  return {
    address,
    member,
    health,
    status,
    ready: () => member.ready(),
    async join() {
      if (!config.join || member.status().cluster_id !== null) return;
      const { askToJoin } = await import("./joining.js");
      await askToJoin(config.id, config.join, logger, leaving.signal).catch(async (cause: Error) => {
        await (stopping ??= stop());
        throw new CleatError("invalid", `${config.id} cannot join. ${cause.message}`, { cause });
      });
    },
    reconfigure(next) {
      if (next.tls && !isDeepStrictEqual(next.tls, inForce.tls)) listener.replaceTls(next.tls);
      if (!isDeepStrictEqual(next.peers, inForce.peers)) replica.peers.replaceCredentials(next.peers);
      health.reconfigure(next);
      metrics.jobs.patterns = next.metricsLocks;
      backend.access.rules = next.access;
      if (next.access !== inForce.access) backend.streams.rulesChanged();
      inForce = next;
    },
    handOver: () => (handingOver ??= handOver()),
    stop: () => (stopping ??= stop()),
  };
}

function newMember({ maxStateBytes, dataDirectory, limits }: NodeConfig, logger: Logger, metrics: Metrics): Member {
  const heap = heapBytes();
  const fitting = capacityOf(heap);
  if (maxStateBytes !== undefined && maxStateBytes > fitting) {
    logger.warn(
      `max_state_bytes is over the ${formatBytes(fitting)} that a heap of ${formatBytes(heap)} is sure to hold, ` +
        "so this node may run out of memory. Give it more, as with NODE_OPTIONS=--max-old-space-size=MEGABYTES.",
    );
  }
  return new Member({
    clock: systemClock,
    logger,
    observer: metrics.memberObserver,
    capacity: maxStateBytes ?? fitting,
    nodeLimits: { ...nodeLimitsOf(heap), ...limits?.nodeLimits },
    stateLimits: limits?.stateLimits,
    verification: {
      logger,
      setAside: (state) => setStateAside(dataDirectory, state),
      concluded: ({ result }) => metrics.countVerification(result),
    },
  });
}

type ReplicaSettings = Omit<ReplicaOptions, "application" | "clock" | "logger" | "onFatal" | "observer">;

function replicaSettings(config: NodeConfig): ReplicaSettings {
  const { id, dataDirectory, peers, timing, checkpointEntries, trailingEntries } = config;
  const { cluster, advertise, secret, oldSecret, tls, tlsName } = peers;
  const listen = formatHostPort(peers.listen);
  const alone = [{ id, address: advertise ?? listen }];
  return {
    id,
    dataDirectory,
    // No peer could find a lone node on a port that the system picks, so it opens none.
    listen: cluster === "alone" && peers.listen.port === 0 ? undefined : listen,
    advertise,
    initialCluster: cluster === "join" ? undefined : cluster === "alone" ? alone : cluster,
    secret,
    oldSecret,
    tls,
    tlsName,
    tuning: {
      ...timing,
      ...(checkpointEntries === undefined ? {} : { checkpointEntries }),
      ...(trailingEntries === undefined ? {} : { trailingEntries }),
    },
  };
}

/** A node that listens on every interface is most likely reached at the host by which its peers know it. */
function contactOf({ id, peers }: NodeConfig, address: HostPort): string {
  const listed = typeof peers.cluster === "string" ? undefined : peers.cluster.find((member) => member.id === id);
  const known = parseHostPort(peers.advertise ?? listed?.address ?? "") ?? peers.listen;
  return formatHostPort(isEveryInterface(address.host) ? { ...address, host: known.host } : address);
}

function succeeds(attempt: Promise<void>): Promise<boolean> {
  return attempt.then(
    () => true,
    () => false,
  );
}

async function until(isDone: () => boolean, limitMs: number): Promise<void> {
  const deadline = performance.now() + limitMs;
  while (!isDone() && performance.now() < deadline) await sleep(5);
}
