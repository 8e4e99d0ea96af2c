// Format 1 of the database: its keys, and the checksum on every value. docs/consensus.md describes it.

import { crc32 } from "node:zlib";
import * as v from "valibot";
import type { StateChange } from "../application.js";
import type { Saved } from "../core/durable.js";
import type { LogEntry } from "../core/entry.js";
import { StoreError } from "../errors.js";
import { pack, unpack } from "../packing.js";
import * as schemas from "../schemas.js";
import type { WriteBatch } from "./database.js";

export const FORMAT = 1;
export const HEAD_KEY = "h";
const CHECKSUM_BYTES = 4;

export interface KeyRange {
  readonly gte: string;
  readonly lt: string;
}

/** Fourteen hexadecimal digits hold 53 bits, and sort as the numbers do. */
export function entryKey(firstIndex: number): string {
  return `l${firstIndex.toString(16).padStart(14, "0")}`;
}

export function statePrefix(generation: number): string {
  return `s${generation.toString(16).padStart(8, "0")}`;
}

export function stateRange(generation: number): KeyRange {
  return { gte: statePrefix(generation), lt: statePrefix(generation + 1) };
}

export const UNDO_RANGE: KeyRange = { gte: "u", lt: "v" };

export function undoKey(part: number): string {
  return `u${part.toString(16).padStart(8, "0")}`;
}

/** The keys that a part of a checkpoint has changed, each with the sealed value that it had before. */
type Undo = (readonly [key: string, sealed: Buffer | null])[];

/** The count and the sum of the checksums of a generation's records. A lost or stale record alters them. */
export class Tally {
  constructor(
    readonly generation: number,
    public count = 0,
    public digest = 0,
  ) {}

  static of({ generation, count, digest }: Head["state"]): Tally {
    return new Tally(generation, count, digest);
  }

  add(sealed: Buffer): void {
    this.count++;
    this.digest = (this.digest + sealed.readUInt32BE(0)) >>> 0;
  }

  remove(sealed: Buffer): void {
    this.count--;
    this.digest = (this.digest - sealed.readUInt32BE(0)) >>> 0;
  }
}

const { natural, name, nameIfAny } = schemas;

const headSchema = v.object({
  format: natural,
  /** Undefined in a restored store that has not been started yet. */
  member: nameIfAny,
  hardState: v.undefinedable(
    v.object({
      storeId: name,
      clusterId: nameIfAny,
      term: natural,
      vote: nameIfAny,
      removed: v.boolean(),
      suspendedAt: v.optional(natural),
      rivalCluster: v.optional(name),
    }),
  ),
  checkpoint: schemas.checkpoint,
  base: schemas.position,
  lastIndex: natural,
  state: v.object({ generation: natural, count: natural, digest: natural }),
});

/** The record that every write replaces. It says what else the database must hold, so that a loss is detected. */
export interface Head extends Omit<Saved, "entries"> {
  readonly format: number;
  readonly member: string | undefined;
  readonly lastIndex: number;
  readonly state: { readonly generation: number; readonly count: number; readonly digest: number };
}

export function damage(what: string): StoreError {
  return new StoreError("damaged", what);
}

/** The checksum covers the key too, since LevelDB verifies neither when it reads a table. */
export function seal(key: string, payload: Uint8Array): Buffer {
  const sealed = Buffer.allocUnsafe(CHECKSUM_BYTES + payload.length);
  sealed.writeUInt32BE(checksum(key, payload), 0);
  sealed.set(payload, CHECKSUM_BYTES);
  return sealed;
}

/** The operations that make the changes in a generation. The new values are added to its tally. */
export function sealChanges(tally: Tally, changes: readonly StateChange[]): WriteBatch {
  const prefix = statePrefix(tally.generation);
  return changes.map(([name, payload]) => {
    const key = prefix + name;
    if (payload === undefined) return { type: "del", key };
    const value = seal(key, payload);
    tally.add(value);
    return { type: "put", key, value };
  });
}

export function unseal(key: string, sealed: Buffer): Buffer {
  const payload = sealed.subarray(CHECKSUM_BYTES);
  if (sealed.length < CHECKSUM_BYTES || sealed.readUInt32BE(0) !== checksum(key, payload)) {
    throw damage("a record fails its checksum");
  }
  return payload;
}

function checksum(key: string, payload: Uint8Array): number {
  // For an empty buffer that has no memory behind it, zlib returns 0 rather than the value so far.
  return payload.length === 0 ? crc32(key) : crc32(payload, crc32(key));
}

export function encode(key: string, value: Head | LogEntry | Undo): Buffer {
  return seal(key, pack(value));
}

/** Encodes one head after another. From write to write, mostly nothing but the last index differs. */
export class HeadEncoder {
  #last: { readonly head: Head; readonly start: Buffer } | undefined;

  encode(head: Head): Buffer {
    const { hardState, checkpoint, base, state } = this.#last?.head ?? {};
    const isSame = hardState === head.hardState && checkpoint === head.checkpoint && base === head.base;
    if (!this.#last || !isSame || state !== head.state) {
      const { format, member, hardState, checkpoint, base, state } = head;
      // Pack with `lastIndex: 0`, which is the last byte, and cut that off. Each write appends its own last index.
      const start = pack({ format, member, hardState, checkpoint, base, state, lastIndex: 0 }).subarray(0, -1);
      this.#last = { head, start: Buffer.from(start) };
    }
    return seal(HEAD_KEY, Buffer.concat([this.#last.start, pack(head.lastIndex)]));
  }
}

export function decodeHead(sealed: Buffer): Head {
  const { format } = decode(HEAD_KEY, sealed, v.object({ format: natural }));
  if (format > FORMAT) throw new StoreError("newerFormat", `format ${format}`);
  return decode(HEAD_KEY, sealed, headSchema);
}

export function decodeEntry(key: string, sealed: Buffer): LogEntry {
  return decode(key, sealed, schemas.entry);
}

export function decodeUndo(key: string, sealed: Buffer): Undo {
  return decode(key, sealed, v.array(v.tuple([v.string(), v.nullable(v.instance(Buffer))])));
}

function decode<Schema extends v.GenericSchema>(key: string, sealed: Buffer, schema: Schema): v.InferOutput<Schema> {
  const payload = unseal(key, sealed);
  try {
    return v.parse(schema, unpack(payload));
  } catch {
    throw damage("a record is malformed");
  }
}
