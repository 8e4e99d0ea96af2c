// A write ends with the head, which is most of a small write, and which mostly follows from the head before it. So a
// write that has lost only its end can often be made whole again, and then it does not matter whether it was synced.

import { lastIndexOf } from "../core/entry.js";
import { StoreError } from "../errors.js";
import type { LogFile } from "./log-file.js";
import { decodeEntry, decodeHead, HEAD_KEY, HeadEncoder } from "./records.js";

/** A batch starts with a sequence number and a count. */
const BATCH_HEADER_BYTES = 12;
const PUT = 1;

type Put = readonly [key: string, value: Buffer];

/**
 * Fills in the zeros at the end of a torn record, in the bytes that it was read from. Returns whether LevelDB's
 * checksum of the record then holds. If not, those bytes are of no more use.
 */
export function completeTornHead({ records, torn }: LogFile): boolean {
  const payload = torn?.payloads.at(-1);
  if (!torn || !payload) return false;
  const head = expectedHead(records, Buffer.concat(torn.payloads));
  const zeros = payload.length - 1 - payload.findLastIndex((byte) => byte !== 0);
  if (!head || zeros > head.length) return false;
  head.copy(payload, payload.length - zeros, head.length - zeros);
  return torn.isWhole();
}

function expectedHead(earlier: readonly Buffer[], batch: Buffer): Buffer | undefined {
  const before = earlier.flatMap(putsOf).findLast(([key]) => key === HEAD_KEY);
  const entry = putsOf(batch).findLast(([key]) => key.startsWith("l"));
  if (!before) return undefined;
  try {
    const head = decodeHead(before[1]);
    return new HeadEncoder().encode(entry ? { ...head, lastIndex: lastIndexOf(decodeEntry(...entry)) } : head);
  } catch (error) {
    if (error instanceof StoreError && error.kind === "damaged") return undefined;
    throw error;
  }
}

/** Each operation of a batch is a tag, a key and, for a put, a value. The last two have a varint of their length. */
function putsOf(batch: Buffer): Put[] {
  let at = BATCH_HEADER_BYTES;
  const take = (): Buffer => {
    let length = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = batch[at++] ?? 0;
      length += (byte & 0x7f) * scale;
    }
    return batch.subarray(at, (at += length));
  };
  const puts: Put[] = [];
  while (at < batch.length) {
    const [tag, key] = [batch[at++], take()];
    if (tag === PUT) puts.push([key.toString(), take()]);
  }
  return puts;
}
