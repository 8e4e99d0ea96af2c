// Reads LevelDB's log format, which its write-ahead files and its manifest have. LevelDB's own reader takes a damaged
// length or a zeroed header for the end of the file, and so drops synced records without a word.
//
// A file is blocks of 32 KiB. A record is one or more fragments, each within a block and behind a header: a checksum
// of four bytes, a length of two, and a type.

const BLOCK_BYTES = 32768;
const HEADER_BYTES = 7;
const SECTOR_BYTES = 512;
const [FULL, FIRST, MIDDLE, LAST] = [1, 2, 3, 4];

/** What follows the whole records of a file. Each record is synced before the next is begun. */
export type Tail =
  | "none"
  /** A record whose sync cannot have returned, so that nobody was told of it. */
  | "unfinished"
  /** A bad record with no other after it. A power cut leaves that, but so does damage to a record that was synced. */
  | "doubtful"
  /** A bad record with a later one after it, which shows that it was synced. */
  | "damaged";

export interface LogFile {
  readonly records: readonly Buffer[];
  /** Where the whole records end. */
  readonly end: number;
  readonly tail: Tail;
  /** A doubtful record whose last fragment has a header and ends with the file: its payloads, as views of the file. */
  readonly torn?: { readonly payloads: readonly Buffer[]; isWhole(): boolean };
}

export function readLogFile(bytes: Buffer): LogFile {
  const records: Buffer[] = [];
  let payloads: Buffer[] = [];
  let end = 0;
  for (let at = 0; at + HEADER_BYTES <= bytes.length; at = skipPadding(fragmentEnd(bytes, at))) {
    const [type, to] = [bytes.readUInt8(at + 6), fragmentEnd(bytes, at)];
    const isExpected = payloads.length === 0 ? type === FULL || type === FIRST : type === MIDDLE || type === LAST;
    const isLast = type === FULL || type === LAST;
    payloads.push(bytes.subarray(at + HEADER_BYTES, to));
    if (!isExpected || !isSound(bytes, at, to)) {
      const tail = judge(bytes, end, at, isExpected);
      const isTorn = tail === "doubtful" && isExpected && isLast && to === bytes.length;
      return { records, end, tail, torn: isTorn ? { payloads, isWhole: () => isSound(bytes, at, to) } : undefined };
    }
    if (!isLast) continue;
    records.push(Buffer.concat(payloads));
    [payloads, end] = [[], to];
  }
  return { records, end, tail: end === bytes.length ? "none" : "unfinished" };
}

/** The whole records stop at `end`, and the first bad fragment is at `at`. */
function judge(bytes: Buffer, end: number, at: number, hasExpectedType: boolean): Tail {
  for (let later = at + 1; later + HEADER_BYTES <= bytes.length; later++) {
    const type = bytes[later + 6];
    if ((type === FULL || type === FIRST) && isSound(bytes, later, fragmentEnd(bytes, later))) return "damaged";
  }
  // A sync saves the file's length too. The checksum tells a file that is short from a length that was altered.
  const to = fragmentEnd(bytes, at);
  const isShort = hasExpectedType && to > bytes.length && to <= blockEnd(at) && !isSound(bytes, at, bytes.length);
  // The file grew, but the sector is as it was before the write. A disk that loses a sector loses all of it.
  const isUnwritten = end % SECTOR_BYTES !== 0 && bytes.subarray(end).every((byte) => byte === 0);
  return isShort || isUnwritten ? "unfinished" : "doubtful";
}

const blockEnd = (at: number): number => at - (at % BLOCK_BYTES) + BLOCK_BYTES;
const fragmentEnd = (bytes: Buffer, at: number): number => at + HEADER_BYTES + bytes.readUInt16LE(at + 4);
const skipPadding = (at: number): number => (blockEnd(at) - at < HEADER_BYTES ? blockEnd(at) : at);

const CRC32C = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  return crc;
});

/** The checksum is a CRC-32C of the type and the payload, rotated and with a constant added. */
function isSound(bytes: Buffer, at: number, to: number): boolean {
  if (to > Math.min(bytes.length, blockEnd(at))) return false;
  let crc = -1;
  for (let next = at + 6; next < to; next++) crc = (crc >>> 8) ^ (CRC32C[(crc ^ (bytes[next] ?? 0)) & 0xff] ?? 0);
  crc = ~crc;
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0 === bytes.readUInt32LE(at);
}
