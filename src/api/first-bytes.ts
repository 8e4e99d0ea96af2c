import type { Socket } from "node:net";
import { CONNECTION_LIMITS } from "../protocol/limits.js";

/** Reads until `recognise` can tell what the bytes are. Then puts them back, and leaves the socket paused. */
export function peek<Kind>(
  socket: Socket,
  recognise: (bytes: Buffer) => Kind | undefined,
  onKnown: (kind: Kind) => void,
): void {
  let bytes: Buffer = Buffer.alloc(0);
  const silence = setTimeout(() => socket.destroy(), CONNECTION_LIMITS.silenceMs).unref();
  const onClose = (): void => clearTimeout(silence);
  const onData = (chunk: Buffer): void => {
    bytes = bytes.length === 0 ? chunk : Buffer.concat([bytes, chunk]);
    const kind = recognise(bytes);
    if (kind === undefined) return;
    clearTimeout(silence);
    socket.off("data", onData).off("close", onClose).pause().unshift(bytes);
    onKnown(kind);
  };
  socket.on("data", onData).once("close", onClose).resume();
}

const HTTP2_PREFACE = Buffer.from("PRI * HTTP/2.0");
const TLS_HANDSHAKE = 0x16;

/** Whether the bytes so far agree with a signature. There may be fewer of them than the signature has. */
export const mayBeginWith = (bytes: Buffer, signature: Buffer): boolean =>
  bytes.subarray(0, signature.length).equals(signature.subarray(0, bytes.length));

export function isHttp2(bytes: Buffer): boolean | undefined {
  if (!mayBeginWith(bytes, HTTP2_PREFACE)) return false;
  return bytes.length < HTTP2_PREFACE.length ? undefined : true;
}

export const isTls = (bytes: Buffer): boolean => bytes[0] === TLS_HANDSHAKE;
