// Fills in defaults and checks the rules that span settings, so that a node starts from something known to be whole.
import { resolve } from "node:path";
import { readAuthorities } from "../protocol/certificates.js";
import { invalid } from "../protocol/errors.js";
import { NODE_LIMITS, type NodeLimits, REQUEST_LIMITS, type StateLimits } from "../protocol/limits.js";
import { DEFAULT_PORT, PEER_PORT_OFFSET } from "../protocol/ports.js";
import { readPrivateKey } from "../protocol/private-key.js";
import type { MemberAddress } from "../raft/core/configuration.js";
import type { HostPort, Subnet } from "./addresses.js";
import { formatHostPort, isEveryInterface, isLoopback, parseDialable, parseHostPort } from "./addresses.js";
import { type PeerSecrets, peerSecretsOf } from "./peer-secrets.js";
import { type Policies, readPolicies } from "./policies.js";
import type { NodeSettings } from "./settings.js";
import { type ConfigSources, type Gathered, gatherSettings } from "./sources.js";
import { type Timing, timingOf } from "./timing.js";
import { clientTlsOf, type PeerTlsFiles, peerTlsOf, type TlsFiles } from "./tls-files.js";

export interface AccessRules extends Policies {
  readonly trustedProxies: readonly Subnet[];
  /** Whether the trusted proxies may begin a connection with a PROXY header. */
  readonly proxyProtocol: boolean;
  readonly allowedHosts: readonly string[];
}

export interface PeerConfig extends PeerSecrets {
  readonly listen: HostPort;
  readonly advertise: string | undefined;
  /** What a node with an empty store does: form a cluster with those listed, form one alone, or wait to be added. */
  readonly cluster: readonly MemberAddress[] | "alone" | "join";
  readonly tls: PeerTlsFiles | undefined;
  readonly tlsName: string | undefined;
}

/** How a new node asks a running cluster to add it. */
export interface JoinRequest {
  readonly endpoints: readonly string[];
  /** This node's peer address. */
  readonly address: string;
  readonly key: string | undefined;
  readonly ca: string | undefined;
}

export interface KufuliConfig {
  readonly waitMs: number;
  readonly ttlMs: number;
}

export interface NodeConfig {
  /** What all the rest was made from. */
  readonly given: Gathered;
  readonly id: string;
  readonly dataDirectory: string;
  readonly listen: HostPort;
  readonly tls: TlsFiles | undefined;
  readonly maxConnections: number;
  readonly maxStateBytes: number | undefined;
  readonly peers: PeerConfig;
  readonly timing: Timing;
  readonly safeStop: boolean;
  readonly join: JoinRequest | undefined;
  readonly access: AccessRules;
  readonly metricsLocks: readonly string[];
  readonly kufuli: KufuliConfig;
  readonly log: { readonly level: string; readonly format: NodeSettings["log_format"] };
  readonly checkpointEntries: number | undefined;
  readonly trailingEntries: number | undefined;
  /** No setting gives these. Tests lower them, to reach each bound quickly. */
  readonly limits?: { readonly nodeLimits?: Partial<NodeLimits>; readonly stateLimits?: Partial<StateLimits> };
}

/** Throws `invalid`, with the flag, variable or line at fault. */
export async function loadConfig(sources: ConfigSources): Promise<NodeConfig> {
  const { settings, trees, service } = await gatherSettings(sources);
  const id = settings.id ?? "n1";
  const listen = settings.listen ?? { host: "127.0.0.1", port: DEFAULT_PORT };
  const peers = peerConfig(id, listen, settings);
  const known = settings.peer_advertise ?? settings.cluster?.find((member) => member.id === id)?.address;
  const ownNames = [listen.host, peers.listen.host, parseHostPort(known ?? "")?.host ?? "localhost"];
  const access: AccessRules = {
    ...(await readPolicies(service, settings.admin_key ?? [])),
    trustedProxies: settings.trusted_proxies ?? [],
    proxyProtocol: settings.proxy_protocol ?? false,
    allowedHosts: [...(settings.allowed_hosts ?? []), ...ownNames.map((name) => name.toLowerCase())],
  };
  if (access.proxyProtocol && access.trustedProxies.length === 0) {
    throw invalid("proxy_protocol needs trusted_proxies, or any caller could claim any address.");
  }
  checkPeersAreProven(peers, access);
  return {
    given: { settings, trees },
    id,
    dataDirectory: settings.data ?? resolve(".cleat", id),
    listen,
    tls: clientTlsOf(settings),
    maxConnections: settings.max_connections ?? NODE_LIMITS.connections,
    maxStateBytes: settings.max_state_bytes,
    peers,
    timing: timingOf(settings),
    safeStop: settings.safe_stop ?? false,
    join: joinRequest(known ?? formatHostPort(peers.listen), settings),
    access,
    metricsLocks: settings.metrics_locks ?? [],
    kufuli: {
      waitMs: Math.min((settings.max_retries ?? 16) * (settings.retry_delay ?? 500), REQUEST_LIMITS.durationMs),
      ttlMs: settings.max_lock_span ?? 10_000,
    },
    log: { level: settings.log_level ?? "info", format: settings.log_format },
    checkpointEntries: settings.checkpoint_entries,
    trailingEntries: settings.trailing_entries,
  };
}

function peerConfig(id: string, client: HostPort, settings: NodeSettings): PeerConfig {
  const members = settings.cluster ?? [];
  const listed = members.find((member) => member.id === id)?.address;
  if (members.length > 0 && listed === undefined && !settings.join) {
    const ids = members.map((member) => member.id).join(", ");
    throw invalid(`cluster lists ${ids}, but this node's id is ${id}. Give one of them as --id, or add --join.`);
  }
  const known = settings.peer_advertise ?? listed;
  const beside = client.port === 0 || client.port + PEER_PORT_OFFSET > 65_535 ? 0 : client.port + PEER_PORT_OFFSET;
  const listen = settings.peer_listen ?? parseHostPort(known ?? "") ?? { host: "127.0.0.1", port: beside };
  // An advertised address replaces the one that the cluster has recorded. The entry in `cluster` may be stale, so it is
  // advertised only if the node listens at exactly that address.
  const advertise = settings.peer_advertise ?? (listed === formatHostPort(listen) ? listed : undefined);
  if (known === undefined && isEveryInterface(listen.host) && !settings.join) {
    throw invalid(`Other members cannot dial ${formatHostPort(listen)}. Give this node's address as --peer-advertise.`);
  }
  if (listen.port !== 0 && formatHostPort(listen) === formatHostPort(client)) {
    throw invalid(`${formatHostPort(listen)} cannot serve both clients and peers. cluster lists the peer ports.`);
  }
  const cluster = settings.join ? "join" : members.length > 0 ? members : "alone";
  return {
    listen,
    advertise,
    cluster,
    ...peerSecretsOf(settings),
    tls: peerTlsOf(settings),
    tlsName: settings.peer_tls_name,
  };
}

function joinRequest(address: string, { join, join_key, join_ca }: NodeSettings): JoinRequest | undefined {
  if (!Array.isArray(join)) return undefined;
  if (parseDialable(address) === undefined) {
    throw invalid(`Other members cannot dial ${address}. Give this node's address as --peer-advertise.`);
  }
  if (join_key !== undefined) readPrivateKey(join_key, "join_key");
  if (join_ca !== undefined) readAuthorities(join_ca, "join_ca");
  return { endpoints: join, address, key: join_key, ca: join_ca };
}

/** Whoever can speak as a peer can write anything to the log, and so get round every policy. */
export function checkPeersAreProven(peers: PeerConfig, access: Policies): void {
  if (peers.secret !== undefined || peers.tls) return;
  const remedy = "Give every member the same --peer-secret-file, or --peer-tls-cert, --peer-tls-key and --peer-tls-ca.";
  if (!isLoopback(peers.listen.host)) {
    throw invalid(`The peer port ${formatHostPort(peers.listen)} is beyond loopback, and open to anyone. ${remedy}`);
  }
  if (access.admin.length > 0 || access.client.length > 0) {
    throw invalid(`This node has access policies, which an open peer port would get round. ${remedy}`);
  }
}
