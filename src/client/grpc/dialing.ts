// How a connection to one node is made. Each looks its name up afresh, and tries all of its addresses.
import { connect, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, createSecureContext, type SecureContext } from "node:tls";
import { CleatError } from "../../protocol/errors.js";
import type { TlsOptions } from "../types.js";

function addressOf(endpoint: string): { host: string; port: number } {
  const colon = endpoint.lastIndexOf(":");
  return { host: endpoint.slice(0, colon).replace(/^\[|\]$/g, ""), port: Number(endpoint.slice(colon + 1)) };
}

/** Throws `invalid` at once if the TLS options cannot be used. */
export function dialer(tls: TlsOptions | undefined): (endpoint: string) => Socket {
  if (!tls) return (endpoint) => connect(addressOf(endpoint));
  const secureContext = contextOf(tls);
  return (endpoint) => {
    const address = addressOf(endpoint);
    const name = tls.serverName ?? address.host;
    return connectTls({
      ...address,
      secureContext,
      ALPNProtocols: ["h2"],
      // TLS forbids an IP address as the server name.
      servername: isIP(name) ? undefined : name,
      checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
    });
  };
}

function contextOf(tls: TlsOptions): SecureContext {
  const [ca, key, cert] = [tls.ca, tls.key, tls.cert].map((pem) => (pem === undefined ? undefined : Buffer.from(pem)));
  try {
    if (!key !== !cert) throw new Error("a certificate and its key must be given together");
    return createSecureContext({ ca, key, cert });
  } catch (cause) {
    throw new CleatError("invalid", `The TLS options cannot be used: ${(cause as Error).message}.`, { cause });
  }
}
