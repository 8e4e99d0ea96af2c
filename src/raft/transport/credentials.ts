import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import { type ChannelCredentials, type ChannelOptions, credentials } from "@grpc/grpc-js";
import { parseAddress } from "../names.js";
import type { PeerCredentials, TransportOptions } from "./service.js";

export interface DialSecurity {
  readonly credentials: ChannelCredentials;
  readonly options: ChannelOptions;
}

export function dialSecurity(address: string, { tls, tlsName }: TransportOptions): DialSecurity {
  if (!tls) return { credentials: credentials.createInsecure(), options: {} };
  const host = parseAddress(address)?.host ?? address;
  return {
    credentials: credentials.createSsl(Buffer.from(tls.ca), Buffer.from(tls.key), Buffer.from(tls.cert), {
      checkServerIdentity: identityCheck(host, tlsName),
    }),
    // grpc-js would send an IP address as the server name, which TLS forbids. The check above still uses the address.
    options: isIP(host) ? { "grpc.ssl_target_name_override": "peer.invalid" } : {},
  };
}

/** The certificate must name the host that was dialled, or else have the name that all members may share. */
export function identityCheck(host: string, tlsName: string | undefined): typeof checkServerIdentity {
  return (_, certificate) =>
    tlsName !== undefined && !checkServerIdentity(tlsName, certificate)
      ? undefined
      : checkServerIdentity(host, certificate);
}

/** Whether the earlier credentials admit anyone whom the later ones do not. */
export function trustsLess(earlier: PeerCredentials, later: PeerCredentials): boolean {
  const trusted = ({ secret = "", oldSecret = secret, tls }: PeerCredentials): string[] => [
    secret,
    oldSecret,
    ...(String(tls?.ca).match(/-----BEGIN [^-]+-----[^-]+/g) ?? []),
  ];
  const kept = trusted(later);
  return trusted(earlier).some((each) => !kept.includes(each));
}
