// How a connection to one node is made. Each looks its name up afresh, and tries all of its addresses.
import dns, { type LookupAddress } from "node:dns";
import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, createSecureContext, type SecureContext } from "node:tls";
import { CleatError } from "../../protocol/errors.js";
import { readTls } from "../credentials.js";
import type { TlsOptions } from "../types.js";
import { explainDates } from "../untrusted-node.js";

/** Far more than the nodes of a cluster, whose addresses may keep changing. */
const MOST_SHUNNED = 32;

function addressOf(endpoint: string): { host: string; port: number } {
  const colon = endpoint.lastIndexOf(":");
  return { host: endpoint.slice(0, colon).replace(/^\[|\]$/g, ""), port: Number(endpoint.slice(colon + 1)) };
}

export class Dialer {
  readonly #tls: TlsOptions | undefined;
  readonly #secureContext: SecureContext | undefined;
  /** The addresses of the connections that were given up, oldest first. */
  #shunned: string[] = [];

  /** Throws `invalid` at once if the TLS options cannot be used. */
  constructor(tls: TlsOptions | undefined) {
    this.#tls = tls;
    this.#secureContext = tls && contextOf(tls);
  }

  dial(endpoint: string): Socket {
    const address = { ...addressOf(endpoint), lookup: this.#lookup };
    if (!this.#tls) return connect(address);
    const name = this.#tls.serverName ?? address.host;
    let isNameChecked = false;
    const socket = connectTls({
      ...address,
      secureContext: this.#secureContext,
      ALPNProtocols: ["h2"],
      // TLS forbids an IP address as the server name.
      servername: isIP(name) ? undefined : name,
      checkServerIdentity(_, certificate) {
        isNameChecked = true;
        return checkServerIdentity(name, certificate);
      },
    });
    explainDates(socket);
    // Bun does not call that function, and would take any certificate of a trusted authority.
    return socket.once("secureConnect", () => {
      const mismatch = socket.authorized && !isNameChecked && checkServerIdentity(name, socket.getPeerCertificate());
      if (!mismatch) return;
      // The HTTP/2 session must hear of it first. Node aborts if one starts on a socket that has been destroyed.
      socket.emit("error", mismatch);
      socket.destroy();
    });
  }

  /** A frozen node accepts connections, so its address would be chosen for ever unless it went to the back. */
  shun(address: string): void {
    this.#shunned = [...this.#shunned.filter((other) => other !== address), address].slice(-MOST_SHUNNED);
  }

  readonly #lookup: LookupFunction = (host, options, done) =>
    dns.lookup(host, { ...options, all: true }, (error, found) => {
      const addresses = error ? [] : this.#inOrder(found);
      if (options.all) done(error, addresses);
      else done(error, addresses[0]?.address ?? "", addresses[0]?.family);
    });

  /** The resolver's first family goes first, as the one that is likely to be routed. Within it, clients spread out. */
  #inOrder(found: readonly LookupAddress[]): LookupAddress[] {
    const rankOf = ({ address, family }: LookupAddress): number =>
      2 * this.#shunned.indexOf(address) + Number(family !== found[0]?.family) + Math.random();
    const ranked = found.map((each) => ({ each, rank: rankOf(each) }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ each }) => each);
  }
}

function contextOf(tls: TlsOptions): SecureContext {
  const files = readTls(tls);
  try {
    return createSecureContext(files);
  } catch (cause) {
    throw new CleatError("invalid", `The TLS options cannot be used: ${(cause as Error).message}.`, { cause });
  }
}
