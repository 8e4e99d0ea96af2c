// `Locks.Stream`, the hot path. Per message it costs one encode and one write; the caller is identified once.
import type { ServerDuplexStream } from "@grpc/grpc-js";
import { Outbox } from "../../overload/outbox.js";
import { CleatError } from "../../protocol/errors.js";
import { emptyRequestBatch, readRequestFields } from "../../protocol/protobuf/request-batch.js";
import { Reader } from "../../protocol/protobuf/reader.js";
import type { ReplyBatch, RequestBatch } from "../../protocol/stream.js";
import { LOCKS_SERVICE } from "../../protocol/wire.js";
import { systemClock } from "../../runtime/clock.js";
import type { PolicyCaller } from "../access/policy-caller.js";
import type { Backend } from "../backend.js";
import { StreamSession } from "../stream-session.js";
import { decode, failCall } from "./calls.js";

/** Both directions are bytes: a batch is decoded only when its turn comes, and unread replies are counted in bytes. */
export type CommandStream = ServerDuplexStream<Buffer, Buffer>;

/** A batch is handled in pieces. Refusing every call of a full one would block the event loop for 100 ms or more. */
const CALLS_PER_PIECE = 256;
const BYTES_PER_PIECE = 64 * 1024;
const LARGEST_RENEWAL_BYTES = 256;
const OCCASIONAL_MS = 100;

type Piece = readonly [batch: RequestBatch | undefined, hasMore: boolean];

export function serveCommandStream(backend: Backend, call: CommandStream, caller: PolicyCaller): void {
  const { slicer, unread } = backend.overload;
  const outbox = new Outbox(call, backend.member.limits, unread);
  let isOpen = true;
  let isBehind = false;
  let isHalfClosed = false;
  let askedAt = -Infinity;

  const close = (): void => {
    if (!isOpen) return;
    isOpen = false;
    session.close();
    outbox.flush();
  };
  const end = (error: unknown): void => {
    if (!isOpen) return;
    close();
    failCall(backend, call, error);
  };
  const send = (batch: ReplyBatch): void => {
    if (!isOpen || outbox.send(LOCKS_SERVICE.Stream.responseSerialize(batch))) return;
    const message = `This stream has left more than ${outbox.allowedBytes} bytes of replies unread.`;
    end(new CleatError("limit", message, { reason: "overloaded" }));
  };
  /** Processes pieces of a batch until this turn's time is up. Returns whether the batch is finished. */
  const work = (pieces: Iterator<Piece>): boolean => {
    try {
      for (let piece = pieces.next(); isOpen && !piece.done; piece = pieces.next()) {
        const [batch, hasMore] = piece.value;
        if (batch) session.receive(batch);
        if (hasMore && !slicer.hasTime) return false;
      }
    } catch (error) {
      end(error);
    }
    return true;
  };
  /** Handling a ping or a renewal costs less than deferring it, so an occasional one skips the queue. */
  const mayHurry = (bytes: Buffer): boolean => {
    const [now, earlier] = [systemClock.now(), askedAt];
    askedAt = now;
    return now >= earlier + OCCASIONAL_MS && isPingOrRenewal(bytes) && slicer.mayHurry();
  };
  const finish = (): void => {
    if (!isOpen) return;
    close();
    call.end();
  };
  const workLater = (pieces: Iterator<Piece>): void =>
    slicer.input.defer(() => {
      isBehind = !work(pieces);
      if (isBehind) workLater(pieces);
      else if (isHalfClosed) finish();
      else call.resume();
    });

  const forget = backend.streams.add({ caller, end, askToLeave: () => session.askToLeave() });
  const session = new StreamSession(backend.member, caller, { send, end });
  call.on("data", (bytes: Buffer) => {
    const pieces = piecesOf(bytes);
    if (!isOpen || ((slicer.input.isFree || mayHurry(bytes)) && work(pieces))) return;
    // HTTP/2's flow control passes the pause on to the sender, and the streams that wait take turns.
    call.pause();
    isBehind = true;
    workLater(pieces);
  });
  // grpc-js emits this however a stream ends. A stream that the node has cut off still holds memory, so it counts
  // toward the limit until then.
  call.once("cancelled", () => {
    forget();
    outbox.discard();
    close();
  });
  // This fires right after the last batch, even on a paused stream, so that batch may still be waiting for its turn.
  call.once("end", () => {
    isHalfClosed = true;
    if (!isBehind) finish();
  });
}

function isPingOrRenewal(bytes: Buffer): boolean {
  if (bytes.length > LARGEST_RENEWAL_BYTES) return false;
  try {
    // Stop after the first call, since even so few bytes can hold a hundred.
    const [reader, batch] = [new Reader(bytes), emptyRequestBatch()];
    while (reader.at < bytes.length && batch.calls.length === 0) readRequestFields(reader, reader.at + 1, batch);
    return reader.at === bytes.length && batch.calls.every(({ command }) => command === "renew_lease");
  } catch {
    // A malformed batch waits for its turn, and is refused then.
    return false;
  }
}

/** Decodes the whole batch, and then hands it over, both a piece at a time. Each piece says whether more is to come. */
function* piecesOf(bytes: Buffer): Generator<Piece, void, void> {
  const reader = new Reader(bytes);
  const batch = emptyRequestBatch();
  while (reader.at < bytes.length) {
    const pauseAt = Math.min(bytes.length, reader.at + BYTES_PER_PIECE);
    decode(LOCKS_SERVICE.Stream.path, () => readRequestFields(reader, pauseAt, batch));
    if (bytes.length > BYTES_PER_PIECE) yield [undefined, true];
  }
  const { calls } = batch;
  const size = Math.min(CALLS_PER_PIECE, Math.ceil((calls.length * BYTES_PER_PIECE) / (bytes.length + 1)));
  if (calls.length <= size) return yield [batch, false];
  for (let at = 0; at < calls.length; at += size) {
    yield [{ ...batch, calls: calls.slice(at, at + size) }, at + size < calls.length];
  }
}
