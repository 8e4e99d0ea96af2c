// `Locks.Stream`, the hot path. Per message it costs one encode and one write; the caller is identified once.
import type { ServerDuplexStream } from "@grpc/grpc-js";
import { CleatError } from "../../protocol/errors.js";
import { NODE_LIMITS } from "../../protocol/limits.js";
import type { ReplyBatch, RequestBatch } from "../../protocol/stream.js";
import type { PolicyCaller } from "../access/policy-caller.js";
import type { Backend } from "../backend.js";
import { StreamSession } from "../stream-session.js";
import { failCall } from "./calls.js";

/** Replies are encoded before they are queued, so that what a caller has left unread can be counted in bytes. */
export type CommandStream = ServerDuplexStream<RequestBatch, Buffer>;

/** What a queued message costs beyond its bytes. Without it, unread pings would count for next to nothing. */
const MESSAGE_OVERHEAD_BYTES = 256;
/** One caller can open many streams. Once all together have left this much unread, each gets only a little. */
const CROWDED_BYTES = 16 * NODE_LIMITS.unreadBytes;
const UNREAD_WHEN_CROWDED_BYTES = 64 * 1024;

export function serveCommandStream(
  backend: Backend,
  encode: (batch: ReplyBatch) => Buffer,
  call: CommandStream,
  caller: PolicyCaller,
): void {
  let isOpen = true;
  let unreadBytes = 0;
  const countUnread = (bytes: number): void => {
    unreadBytes += bytes;
    backend.streams.unreadBytes += bytes;
  };

  const close = (): void => {
    if (!isOpen) return;
    isOpen = false;
    forget();
    session.close();
  };
  const end = (error: unknown): void => {
    if (!isOpen) return;
    close();
    failCall(backend, call, error);
  };
  const send = (batch: ReplyBatch): void => {
    if (!isOpen) return;
    const limit = backend.streams.unreadBytes > CROWDED_BYTES ? UNREAD_WHEN_CROWDED_BYTES : NODE_LIMITS.unreadBytes;
    if (unreadBytes > limit) {
      const message = `This stream has left more than ${limit} bytes of replies unread.`;
      return end(new CleatError("limit", message, { reason: "overloaded" }));
    }
    const bytes = encode(batch);
    const cost = bytes.length + MESSAGE_OVERHEAD_BYTES;
    countUnread(cost);
    call.write(bytes, () => call.cancelled || countUnread(-cost));
  };

  const forget = backend.streams.add({ caller, end });
  const session = new StreamSession(backend.member, caller, { send, end });
  call.on("data", (batch: RequestBatch) => {
    try {
      if (isOpen) session.receive(batch);
    } catch (error) {
      end(error);
    }
  });
  // grpc-js emits this however a call ends, and drops what was still queued.
  call.once("cancelled", () => {
    close();
    countUnread(-unreadBytes);
  });
  call.once("end", () => {
    if (isOpen) call.end();
    close();
  });
}
