// The messages of the gRPC stream, framed alike but straight on the socket. Node's HTTP/2 sends only
// at the end of a turn of the event loop, so over gRPC an append waits behind all else that the leader has to do.
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import type { Clock } from "../../runtime/clock.js";
import { frame, Unframer } from "../../runtime/framing.js";
import { parseAddress } from "../names.js";
import { identityCheck } from "./credentials.js";
import { HUNG_UP } from "./link-fault.js";
import type { Pipe, PipeEvents } from "./pipe.js";
import { KEEPALIVE_MS, LARGEST_MESSAGE_BYTES, SILENCE_MS, type TransportOptions } from "./service.js";

/** It shows that its sender is alive, and is not passed on. */
const EMPTY = Buffer.alloc(0);
const BEAT_MS = KEEPALIVE_MS / 2;

/** A framed message begins with a zero. HTTP/2 and TLS begin otherwise. */
export const isDirect = (firstBytes: Buffer): boolean => firstBytes[0] === 0;

export class DirectPipe implements Pipe {
  readonly #socket: Socket;
  readonly #clock: Clock;
  /** Silence is counted in beats, so that a stall of this process is not held against the other. */
  #silentBeats = 0;
  #hasWritten = false;
  #cancelBeat = (): void => undefined;

  constructor(socket: Socket, clock: Clock, events: PipeEvents) {
    this.#socket = socket;
    this.#clock = clock;
    const deliver = (payload: Buffer): void => {
      if (payload.length > 0 && !socket.destroyed) events.received(payload);
    };
    const unframer = new Unframer(deliver, LARGEST_MESSAGE_BYTES);
    socket.on("data", (chunk: Buffer) => {
      this.#silentBeats = 0;
      if (!unframer.add(chunk)) socket.destroy();
    });
    socket.on("error", () => socket.destroy());
    socket.once("close", () => {
      this.#cancelBeat();
      events.lost(HUNG_UP);
    });
    socket.resume();
    this.#awaitBeat();
  }

  /** `written` waits for the end of the turn too, so that all else which this turn has to send can share one write. */
  write(payload: Buffer, written?: () => void): void {
    this.#hasWritten = true;
    if (this.#socket.writable) this.#socket.write(frame(payload), written && (() => this.#clock.soon(written)));
  }

  end(ended: () => void): void {
    this.#socket.once("close", ended).end();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  #awaitBeat(): void {
    const beat = (): void => {
      if (++this.#silentBeats * BEAT_MS >= SILENCE_MS) return this.destroy();
      if (!this.#hasWritten) this.write(EMPTY);
      this.#hasWritten = false;
      this.#awaitBeat();
    };
    this.#cancelBeat = this.#clock.after(BEAT_MS, beat, { background: true });
  }
}

export function dialDirect(address: string, { tls, tlsName, clock }: TransportOptions, events: PipeEvents): Pipe {
  const { host = "", port = 0 } = parseAddress(address) ?? {};
  const servername = isIP(host) ? undefined : host;
  const checks = { rejectUnauthorized: true, checkServerIdentity: identityCheck(host, tlsName) };
  const socket = tls ? connectTls({ ...tls, host, port, servername, ...checks }) : connect({ host, port });
  return new DirectPipe(socket.setNoDelay(), clock, events);
}
