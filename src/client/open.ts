import { hostname, userInfo } from "node:os";
import { formatDuration } from "../protocol/durations.js";
import { CleatError } from "../protocol/errors.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import { newSecret } from "../protocol/secrets.js";
import { unknownKeyMessage } from "../protocol/suggest.js";
import { systemClock } from "../runtime/clock.js";
import { optionMs } from "./bare-numbers.js";
import { LockClient } from "./client.js";
import { ClusterGuard } from "./cluster-guard.js";
import { materialText } from "./credentials.js";
import { parseEndpoints } from "./endpoints.js";
import { type GrpcOptions, GrpcTransport } from "./grpc/transport.js";
import type { ConnectOptions, Duration } from "./types.js";

const OPTIONS = ["endpoints", "ttl", "owner", "tls", "key", "clusterId"];
/** Less than this leaves no time for a renewal to be synced. It also catches seconds given where milliseconds are meant. */
const SHORTEST_TTL_MS = 100;

export function openClient(options: ConnectOptions = {}, reword?: GrpcOptions["reword"]): LockClient {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new CleatError("invalid", 'connect takes options, such as { endpoints: ["10.0.0.1:7777"] }.');
  }
  const unknown = Object.keys(options).find((option) => !OPTIONS.includes(option));
  if (unknown !== undefined) throw new CleatError("invalid", unknownKeyMessage(unknown, OPTIONS, "connect"));
  const { endpoints, wantsTls, areDefault } = parseEndpoints(options.endpoints);
  const tls = typeof options.tls === "object" ? options.tls : (options.tls ?? false) || wantsTls ? {} : undefined;
  const key = options.key === undefined ? undefined : materialText(options.key, "key");
  const ttlMs = leaseTtl(options.ttl ?? "10s");
  const pinned = clusterIdOf(options.clusterId ?? (process.env.CLEAT_CLUSTER_ID || undefined));
  const guard = new ClusterGuard({ clock: systemClock, endpointCount: endpoints.length, ttlMs, pinned });
  return new LockClient({
    ttlMs,
    guard,
    keepsOrder: areDefault,
    transport: new GrpcTransport(endpoints, { tls, key, guard, reword }),
    clock: systemClock,
    newSecret,
    owner: options.owner ?? defaultOwner(),
  });
}

function leaseTtl(ttl: Duration): number {
  const ms = optionMs("ttl", ttl);
  if (ms >= SHORTEST_TTL_MS && ms <= REQUEST_LIMITS.durationMs) return ms;
  const shortest = formatDuration(SHORTEST_TTL_MS);
  throw new CleatError("invalid", `ttl must be a duration from ${shortest} to 10 years, such as 10s.`);
}

function clusterIdOf(given: unknown): string | undefined {
  if (given === undefined) return undefined;
  const id = typeof given === "string" ? given.trim().toLowerCase() : "";
  if (/^[0-9a-f]{16}$/.test(id)) return id;
  throw new CleatError("invalid", "The cluster's id must be the 16 hexadecimal digits that cleat status shows.");
}

function defaultOwner(): string {
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // A container may run under a uid that has no name.
    return `${process.env.USER ?? process.getuid?.() ?? "unknown"}@${hostname()}`;
  }
}
