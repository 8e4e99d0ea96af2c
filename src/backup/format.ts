// Version 1 of the backup file. This is a stored format: every later version must read it.
//
//   file    = "CLEATBAK" version header-frame record-frame* empty-frame
//   frame   = length payload digest
//   records = (length key length value)+
//
// The version and each length are 32 bits, big-endian. The header is JSON. A digest is the SHA-256 of all the file
// before it, so a frame is verified before it is parsed, and none can be dropped, repeated or moved.
import { createHash } from "node:crypto";
import * as v from "valibot";
import { CleatError } from "../protocol/errors.js";
import type { RecordBatches, StateRecord } from "../raft/application.js";
import { natural } from "../raft/schemas.js";
import { ByteReader } from "./byte-reader.js";

const MAGIC = Buffer.from("CLEATBAK");
const VERSION = 1;
const LENGTH_BYTES = 4;
const DIGEST_BYTES = 32;
/** A frame is cut at this size, so that writing or checking one is a short step. A larger record travels alone. */
const FRAME_BYTES = 256 << 10;
/** Far above any record. It bounds what a damaged length makes the reader hold. */
const MOST_FRAME_BYTES = 256 << 20;
const LATEST_DATE_MS = 8.64e15;

const headerSchema = v.object({
  cluster_id: v.string(),
  /** The last log index that the records reflect. */
  index: natural,
  /** When the cluster stood at that index, in epoch milliseconds. */
  time_ms: v.pipe(natural, v.maxValue(LATEST_DATE_MS)),
});

export type BackupHeader = v.InferOutput<typeof headerSchema>;

export interface BackupSummary extends BackupHeader {
  readonly records: number;
  readonly bytes: number;
}

/** Yields the bytes of a backup file. It reads `batches` only on demand, and closes it however the reading ends. */
export async function* encodeBackup(header: BackupHeader, batches: RecordBatches): AsyncGenerator<Buffer> {
  const preamble = Buffer.concat([MAGIC, uint32(VERSION)]);
  const hash = createHash("sha256").update(preamble);
  const frame = (payload: Buffer): Buffer[] => {
    const length = uint32(payload.length);
    const digest = hash.update(length).update(payload).copy().digest();
    hash.update(digest);
    return [length, payload, digest];
  };
  // The opening is yielded with the first records. If a reader could stop before the loop, `batches` would stay open.
  const opening = [preamble, ...frame(Buffer.from(JSON.stringify(header)))];
  let fields: Uint8Array[] = [];
  let bytes = 0;
  for await (const records of batches) {
    for (const [key, value] of records) {
      const name = Buffer.from(key);
      fields.push(uint32(name.length), name, uint32(value.length), value);
      bytes += 2 * LENGTH_BYTES + name.length + value.length;
      if (bytes < FRAME_BYTES) continue;
      yield Buffer.concat([...opening.splice(0), ...frame(Buffer.concat(fields))]);
      [fields, bytes] = [[], 0];
    }
  }
  yield Buffer.concat([...opening, ...(bytes > 0 ? frame(Buffer.concat(fields)) : []), ...frame(Buffer.alloc(0))]);
}

/**
 * Reads a file to its end, handing on each record once its frame is verified. The records are the whole state only if
 * this resolves. It throws `invalid`, with a message that starts with `subject`.
 */
export async function decodeBackup(
  subject: string,
  chunks: AsyncIterable<Uint8Array>,
  take: (record: StateRecord) => void = () => undefined,
): Promise<BackupSummary> {
  const input = new ByteReader(chunks);
  const refusal = (problem: string): CleatError => new CleatError("invalid", `${subject} ${problem}.`);
  const hash = createHash("sha256");
  const read = async (length: number): Promise<Buffer> => {
    const bytes = await input.read(length);
    if (bytes.length < length) throw refusal(`is cut short or damaged: it ends after ${input.position} bytes`);
    hash.update(bytes);
    return bytes;
  };
  const readFrame = async (): Promise<Buffer> => {
    const start = input.position;
    const damaged = (): CleatError => refusal(`is damaged: the part that starts at byte ${start} fails its checksum`);
    const length = (await read(LENGTH_BYTES)).readUInt32BE();
    if (length > MOST_FRAME_BYTES) throw damaged();
    const payload = await read(length);
    const expected = hash.copy().digest();
    if (!expected.equals(await read(DIGEST_BYTES))) throw damaged();
    return payload;
  };

  try {
    const magic = await input.read(MAGIC.length);
    if (!magic.equals(MAGIC)) throw refusal(describeStranger(magic));
    hash.update(magic);
    const version = (await read(LENGTH_BYTES)).readUInt32BE();
    if (version !== VERSION) {
      throw refusal(`has format ${version}, and this version reads ${VERSION}. It is damaged, or needs a newer Cleat`);
    }
    const header = parseHeader(await readFrame());
    if (!header) throw refusal("is damaged: its header is malformed");

    let records = 0;
    let previousKey: Buffer = Buffer.alloc(0);
    for (let payload = await readFrame(); payload.length > 0; payload = await readFrame()) {
      const pairs = splitRecords(payload);
      if (!pairs) throw refusal("is damaged: a record is malformed");
      for (const [key, value] of pairs) {
        if (key.compare(previousKey) <= 0) throw refusal("is damaged: its records are out of order");
        previousKey = key;
        records += 1;
        take([key.toString(), value]);
      }
    }
    if ((await input.read(1)).length > 0) throw refusal("is damaged: there is more after its end");
    return { ...header, records, bytes: input.position };
  } finally {
    await input.close();
  }
}

function uint32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(LENGTH_BYTES);
  bytes.writeUInt32BE(value);
  return bytes;
}

function describeStranger(start: Buffer): string {
  if (start.length === 0) return "is empty";
  const isGzip = start[0] === 0x1f && start[1] === 0x8b;
  return isGzip ? "is compressed. Unpack it with gunzip first" : "is not a Cleat backup";
}

function parseHeader(payload: Buffer): BackupHeader | undefined {
  try {
    return v.parse(headerSchema, JSON.parse(payload.toString()));
  } catch {
    return undefined;
  }
}

function splitRecords(payload: Buffer): [key: Buffer, value: Buffer][] | undefined {
  let offset = 0;
  const field = (): Buffer | undefined => {
    const start = offset + LENGTH_BYTES;
    if (start > payload.length) return undefined;
    offset = start + payload.readUInt32BE(offset);
    return offset > payload.length ? undefined : payload.subarray(start, offset);
  };
  const pairs: [Buffer, Buffer][] = [];
  while (offset < payload.length) {
    const [key, value] = [field(), field()];
    if (!key || !value) return undefined;
    pairs.push([key, value]);
  }
  return pairs;
}
