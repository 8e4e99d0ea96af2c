// After the handshake, each message is a frame: a MessagePack array of envelopes, each `[route, term, message]`.
// The messages that every commit needs are kept short: the route is null if it repeats the stream's previous one, and
// `accepted`, `commit` and an `append` of only runs are arrays. All other messages are maps, as in core/messages.ts.

import * as v from "valibot";
import { isContiguous, type LogEntry, sizeOf } from "../core/entry.js";
import type { Envelope, Message } from "../core/messages.js";
import { pack, unpack } from "../packing.js";
import { messageSchema, routeSchema } from "./message-schemas.js";

type FrameAddress = Omit<Envelope, "term" | "message">;

const APPEND = 0;
const ACCEPTED = 1;
const COMMIT = 2;

/** Writes the frames of one stream. */
export class FrameWriter {
  #route: FrameAddress | undefined;

  write(envelopes: readonly Envelope[]): Buffer {
    return pack(envelopes.map((envelope) => [this.#routeIfNew(envelope), envelope.term, shorten(envelope.message)]));
  }

  #routeIfNew({ clusterId, from, fromStore, replyTo, to, toStore }: Envelope): FrameAddress | null {
    const last = this.#route;
    const isSameSender = last?.from === from && last.fromStore === fromStore && last.replyTo === replyTo;
    if (isSameSender && last.to === to && last.toStore === toStore && last.clusterId === clusterId) return null;
    return (this.#route = { clusterId, from, fromStore, replyTo, to, toStore });
  }
}

/** Reads the frames of one stream. */
export class FrameReader {
  #route: FrameAddress | undefined;

  /** Undefined unless the whole frame is well formed. The stream must then end. */
  read(payload: Uint8Array): Envelope[] | undefined {
    try {
      const envelopes = list(unpack(payload)).map((item) => this.#envelope(list(item)));
      return envelopes.every(isConsistent) ? envelopes : undefined;
    } catch {
      return undefined;
    }
  }

  #envelope([route, term, body]: unknown[]): Envelope {
    if (route !== null || !this.#route) this.#route = v.parse(routeSchema, route);
    const { clusterId, from, fromStore, replyTo, to, toStore } = this.#route;
    const message = Array.isArray(body) ? expand(body) : v.parse(messageSchema, body);
    return { clusterId, from, fromStore, replyTo, to, toStore, term: natural(term), message };
  }
}

function shorten(message: Message): Message | unknown[] {
  if (message.type === "commit") return [COMMIT, message.commitIndex];
  if (message.type === "accepted") {
    const { agreedIndex, matchIndex, readRound, waiting, version, capacity = null, isServing, stateWantedAt } = message;
    return [ACCEPTED, agreedIndex, matchIndex, readRound, waiting, version, capacity, isServing, stateWantedAt];
  }
  if (message.type !== "append" || message.view) return message;
  const { previous, commitIndex, acknowledged, readRound } = message;
  const runs: unknown[] = [];
  for (const entry of message.entries) {
    if (entry.kind !== "run") return message;
    runs.push([entry.term, entry.firstIndex, entry.count, entry.data]);
  }
  return [APPEND, previous.index, previous.term, commitIndex, acknowledged, readRound, runs];
}

function expand(short: unknown[]): Message {
  switch (short[0]) {
    case APPEND:
      return {
        type: "append",
        previous: { index: natural(short[1]), term: natural(short[2]) },
        entries: list(short[6]).map((run) => expandRun(list(run))),
        commitIndex: natural(short[3]),
        acknowledged: natural(short[4]),
        readRound: natural(short[5]),
        view: undefined,
      };
    case ACCEPTED:
      return {
        type: "accepted",
        agreedIndex: natural(short[1]),
        matchIndex: natural(short[2]),
        readRound: natural(short[3]),
        waiting: typeof short[4] === "boolean" ? short[4] : malformed(),
        version: natural(short[5]),
        // A member that knows only version 1 neither sends nor reads the rest.
        capacity: short[6] === undefined || short[6] === null ? undefined : natural(short[6]),
        isServing: short[7] !== false,
        stateWantedAt: natural(short[8] ?? 0),
      };
    case COMMIT:
      return { type: "commit", commitIndex: natural(short[1]) };
    default:
      return malformed();
  }
}

function expandRun([term, firstIndex, count, data]: unknown[]): LogEntry {
  if (count === 0 || !(data instanceof Uint8Array)) return malformed();
  return { kind: "run", term: natural(term), firstIndex: natural(firstIndex), count: natural(count), data };
}

function malformed(): never {
  throw new Error("The frame is malformed.");
}

const list = (value: unknown): unknown[] => (Array.isArray(value) ? value : malformed());

const natural = (value: unknown): number =>
  typeof value === "number" && Number.isSafeInteger(value) && value >= 0 ? value : malformed();

function isConsistent({ term, message }: Envelope): boolean {
  if (message.type === "accepted") return message.matchIndex <= message.agreedIndex;
  if (message.type !== "append") return true;
  const { previous, entries } = message;
  const termsRise = entries.every((each, at) => (entries[at - 1] ?? previous).term <= each.term && each.term <= term);
  return termsRise && isContiguous(previous.index, entries);
}

const ENVELOPE_BYTES = 256;

/** About how much an envelope holds in memory. */
export function weigh({ message }: Envelope): number {
  switch (message.type) {
    case "append":
      return message.entries.reduce((sum, each) => sum + sizeOf(each), ENVELOPE_BYTES);
    case "forward":
      return ENVELOPE_BYTES + message.data.length;
    case "snapshotChunk":
      return message.records.reduce((sum, [key, value]) => sum + key.length + value.length, ENVELOPE_BYTES);
    default:
      return ENVELOPE_BYTES;
  }
}
