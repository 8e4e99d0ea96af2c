// A node reads a batch of calls by hand, since a large one must be read in parts.
import { CleatError } from "../errors.js";
import { readCall } from "../generated/cleat.js";
import { REQUEST_LIMITS } from "../limits.js";
import type { RequestBatch, StreamCall } from "../stream.js";
import { unknownKey } from "./methods.js";
import type { Reader } from "./reader.js";

/** The tags of `RequestBatch`'s fields. */
const [CLIENT, FLOOR, CALLS] = [0x0a, 0x10, 0x1a];

type GrowingBatch = { client: string; floor: number; calls: StreamCall[] };

export const emptyRequestBatch = (): GrowingBatch => ({ client: "", floor: 0, calls: [] });

/** Adds to a batch the fields that begin before `pauseAt`. */
export function readRequestFields(reader: Reader, pauseAt: number, batch: GrowingBatch): RequestBatch {
  const { callsPerBatch } = REQUEST_LIMITS;
  while (reader.at < pauseAt) {
    const tag = reader.int64();
    if (tag === CLIENT) batch.client = reader.text();
    else if (tag === FLOOR) batch.floor = reader.int64();
    else if (tag !== CALLS) {
      reader.skip(tag);
      throw new CleatError("invalid", `The batch has ${unknownKey(tag)}, which this node does not know.`);
    } else if (batch.calls.push(readCall(reader, reader.endOfValue())) > callsPerBatch) {
      throw new CleatError("limit", `The batch is over the limit of ${callsPerBatch} calls.`, { reason: "too_large" });
    }
  }
  return batch;
}
