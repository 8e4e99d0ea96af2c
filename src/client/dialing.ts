// How a gRPC channel to one node is made.
import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import { type ChannelOptions, Client, credentials } from "@grpc/grpc-js";
import { CleatError } from "../protocol/errors.js";
import type { TlsOptions } from "./types.js";

const CHANNEL_OPTIONS: ChannelOptions = {
  "grpc.enable_http_proxy": 0,
  // Retries are the session's, which knows what is safe to repeat; gRPC's own would buffer every batch.
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  "grpc.service_config_disable_resolution": 1,
  // A channel that is made afresh must not inherit a stuck connection, or its backoff.
  "grpc.use_local_subchannel_pool": 1,
  "grpc.max_receive_message_length": -1,
  "grpc-node.flow_control_window": 4 * 1024 * 1024,
};

/** Throws `invalid` at once if the TLS options cannot be used. */
export function dialer(tls: TlsOptions | undefined): (endpoint: string) => Client {
  if (!tls) return (endpoint) => new Client(`dns:${endpoint}`, credentials.createInsecure(), CHANNEL_OPTIONS);
  const [ca, key, cert] = [tls.ca, tls.key, tls.cert].map((pem) => (pem === undefined ? null : Buffer.from(pem)));
  try {
    credentials.createSsl(ca, key, cert);
  } catch (cause) {
    throw new CleatError("invalid", `The TLS options cannot be used: ${(cause as Error).message}.`, { cause });
  }
  return (endpoint) => {
    const name = tls.serverName ?? endpoint.replace(/^\[|\]?:\d+$/g, "");
    const secure = credentials.createSsl(ca, key, cert, {
      checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
    });
    return new Client(`dns:${endpoint}`, secure, {
      ...CHANNEL_OPTIONS,
      "grpc.default_authority": endpoint,
      // gRPC would send an IP address as the server name, which TLS forbids. The check above still uses the address.
      "grpc.ssl_target_name_override": isIP(name) ? "node.invalid" : name,
    });
  };
}
