import type { Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { Lane } from "./time-slicer.js";

export type StreamHandler = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void;

/** Setting up so many calls takes a few milliseconds. */
const CALLS_PER_PIECE = 128;

/**
 * One packet can open thousands of calls, and setting them all up at once could cost a leader its lead. So a connection
 * starts a piece's worth of calls at once, and the rest a piece at a time, in order and in turn with other callers' work.
 */
export function spreadBursts(lane: Pick<Lane, "isFree" | "defer">, serve: StreamHandler): StreamHandler {
  const bursts = new WeakMap<Http2Session, { started: number; waiting: Parameters<StreamHandler>[] }>();
  const startLater = (session: Http2Session, waiting: Parameters<StreamHandler>[]): void =>
    lane.defer(() => {
      for (const [stream, headers] of waiting.splice(0, CALLS_PER_PIECE)) if (!stream.destroyed) serve(stream, headers);
      if (waiting.length > 0) startLater(session, waiting);
      else bursts.delete(session);
    });

  return (stream, headers) => {
    const { session } = stream;
    if (!session || (!bursts.has(session) && lane.isFree)) return serve(stream, headers);
    const burst = bursts.get(session) ?? { started: 0, waiting: [] };
    if (!bursts.has(session)) startLater(session, burst.waiting);
    bursts.set(session, burst);
    if (burst.started++ < CALLS_PER_PIECE) return serve(stream, headers);
    // A caller may hang up meanwhile.
    stream.on("error", () => undefined);
    burst.waiting.push([stream, headers]);
  };
}
