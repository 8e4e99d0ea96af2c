import { constants } from "node:crypto";
import { createServer as createHttp2Server } from "node:http2";
import type { Socket } from "node:net";
import { createServer, type SecureContextOptions, type Server, type TLSSocket } from "node:tls";
import { status } from "@grpc/grpc-js";
import { CONNECT_TIMEOUT_MS, type PeerTls } from "./service.js";

/** By OpenSSL's code. Any other is named as it is. */
const OBJECTIONS: readonly (readonly [RegExp, string])[] = [
  [/EXPIRED/, "it or its authority has expired by the clock of the member that was called"],
  [/NOT_YET_VALID/, "it or its authority is not valid yet by the clock of the member that was called"],
  [/PURPOSE/, "its extended key usage lacks clientAuth"],
  [/ISSUER|LEAF_SIGNATURE|SELF_SIGNED|SIGNATURE_FAILURE/, "it is from no authority in peer_tls_ca"],
];

/** A resumed session would skip the check of the certificate. */
const contextOf = (tls: PeerTls): SecureContextOptions => ({ ...tls, secureOptions: constants.SSL_OP_NO_TICKET });

/**
 * Mutual TLS for the peer port. It is not left to grpc-js, which hangs up on a certificate that it does not trust: the
 * dialler could not tell that from a member that is down.
 */
export class TlsGate {
  readonly #server: Server;

  constructor(tls: PeerTls, admit: (socket: TLSSocket) => void, warn: (text: string) => void) {
    const settings = { ALPNProtocols: ["h2"], requestCert: true, handshakeTimeout: CONNECT_TIMEOUT_MS };
    this.#server = createServer({ ...contextOf(tls), ...settings, rejectUnauthorized: false }, (socket) => {
      socket.on("error", () => socket.destroy());
      const objection = objectionTo(socket);
      if (objection === undefined) return admit(socket);
      warn(`Refused the certificate of a peer at ${socket.remoteAddress}: ${objection}.`);
      refuse(socket, `it refuses the certificate, as ${objection}`);
    });
    this.#server.on("tlsClientError", (_error, socket) => socket.destroy());
  }

  accept(socket: Socket): void {
    this.#server.emit("connection", socket);
  }

  replace(tls: PeerTls): void {
    this.#server.setSecureContext(contextOf(tls));
  }
}

function objectionTo(socket: TLSSocket): string | undefined {
  if (socket.getPeerX509Certificate() === undefined) return "none was shown";
  if (socket.authorized) return undefined;
  const code = String(socket.authorizationError);
  return OBJECTIONS.find(([pattern]) => pattern.test(code))?.[1] ?? `it fails with ${code}`;
}

/** Answers the first call with the reason, and reads nothing of it. */
function refuse(socket: TLSSocket, message: string): void {
  const answer = { "content-type": "application/grpc", "grpc-status": status.UNAUTHENTICATED };
  const server = createHttp2Server({ settings: { maxConcurrentStreams: 1 } }).on("stream", (stream) => {
    stream.on("error", () => stream.destroy());
    if (!stream.closed) stream.respond({ ...answer, "grpc-message": encodeURI(message) }, { endStream: true });
    stream.session?.close();
  });
  server.emit("connection", socket);
  setTimeout(() => socket.destroy(), CONNECT_TIMEOUT_MS).unref();
}
