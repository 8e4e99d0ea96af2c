import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import { type ChannelCredentials, type ChannelOptions, credentials, ServerCredentials } from "@grpc/grpc-js";
import { parseAddress } from "../names.js";
import type { PeerTls } from "./service.js";

export interface DialSecurity {
  readonly credentials: ChannelCredentials;
  readonly options: ChannelOptions;
}

export function dialSecurity(address: string, tls: PeerTls | undefined): DialSecurity {
  if (!tls) return { credentials: credentials.createInsecure(), options: {} };
  const host = parseAddress(address)?.host ?? address;
  return {
    credentials: credentials.createSsl(Buffer.from(tls.ca), Buffer.from(tls.key), Buffer.from(tls.cert), {
      checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
    }),
    // grpc-js would send an IP address as the server name, which TLS forbids. The check above still uses the address.
    options: isIP(host) ? { "grpc.ssl_target_name_override": "peer.invalid" } : {},
  };
}

export function listenCredentials(tls: PeerTls | undefined): ServerCredentials {
  if (!tls) return ServerCredentials.createInsecure();
  const identity = { cert_chain: Buffer.from(tls.cert), private_key: Buffer.from(tls.key) };
  return ServerCredentials.createSsl(Buffer.from(tls.ca), [identity], true);
}
