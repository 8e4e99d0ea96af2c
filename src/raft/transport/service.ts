import type { ChannelOptions, MethodDefinition } from "@grpc/grpc-js";
import type { Clock } from "../../runtime/clock.js";
import type { MemberId } from "../application.js";

export interface PeerTls {
  readonly cert: Buffer | string;
  readonly key: Buffer | string;
  readonly ca: Buffer | string;
}

/** How members prove themselves to each other. */
export interface PeerCredentials {
  /** Mutual: each side must show a certificate that the authority has signed. */
  readonly tls?: PeerTls | undefined;
  readonly secret?: string | undefined;
  /** It does as well, while the members go over from it to `secret`. */
  readonly oldSecret?: string | undefined;
}

export interface TransportOptions extends PeerCredentials {
  readonly id: MemberId;
  /** A peer's certificate may have this name in place of its host, as when all members share one. */
  readonly tlsName?: string | undefined;
  /** What this member tells the others of itself, for their status. */
  readonly about?: () => unknown;
  readonly clock: Clock;
  readonly warn: (text: string) => void;
}

const asIs = (payload: Buffer): Buffer => payload;

/** The one method. Its messages are MessagePack rather than protobuf, so there is no .proto file for it. */
export const CONNECT: MethodDefinition<Buffer, Buffer> = {
  path: "/cleat.peer.v1.Peer/Connect",
  requestStream: true,
  responseStream: true,
  requestSerialize: asIs,
  requestDeserialize: asIs,
  responseSerialize: asIs,
  responseDeserialize: asIs,
};

/** grpc-js has no connect timeout of its own. This one covers the name lookup, TLS and the handshake. */
export const CONNECT_TIMEOUT_MS = 3000;

/** The HTTP/2 flow-control window: how much may be sent to a peer before it has read any. */
export const WINDOW_BYTES = 4 << 20;

/** A run travels whole, and may hold many requests of the largest size. */
export const LARGEST_MESSAGE_BYTES = 256 << 20;

/** Signs of life, at least this often, find a connection whose other end has vanished without closing it. */
export const KEEPALIVE_MS = 2000;
export const SILENCE_MS = 5000;

export const CHANNEL_OPTIONS: ChannelOptions = {
  "grpc.max_receive_message_length": LARGEST_MESSAGE_BYTES,
  "grpc-node.max_session_memory": 1024,
  "grpc-node.flow_control_window": WINDOW_BYTES,
  "grpc.keepalive_time_ms": KEEPALIVE_MS,
  "grpc.keepalive_timeout_ms": SILENCE_MS - KEEPALIVE_MS,
  "grpc.enable_channelz": 0,
  "grpc.enable_retries": 0,
  // Even with retries off, grpc-js calls a write done once it is in this buffer, and then sends one message of the
  // buffer in each turn of the event loop. A link could then never gather messages, and would fall behind under load.
  "grpc.per_rpc_retry_buffer_size": 0,
  "grpc.enable_http_proxy": 0,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.service_config_disable_resolution": 1,
};
