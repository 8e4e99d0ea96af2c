import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { Level } from "level";
import { StoreError } from "../errors.js";
import { ifMissing } from "./if-missing.js";
import { checkLastWrite, isWriteAheadFile, type TornWrite } from "./last-write.js";
import { damage, decodeHead, encode, type Head, HEAD_KEY } from "./records.js";

/** A list rather than a chained batch, whose native memory is freed only when the garbage collector gets to it. */
export type WriteBatch = ({ type: "put"; key: string; value: Buffer } | { type: "del"; key: string })[];

/**
 * The method that the public `batch` ends in, after it has copied and encoded each operation. For a checkpoint of 2,000
 * records, that work blocks the event loop about seven times as long as this call does. The method is not public, so
 * package.json pins `level`, and `classic-level`, which implements it.
 */
interface Implementation {
  _batch(operations: WriteBatch, options: { sync: boolean }): Promise<void>;
}

export class Database extends Level<string, Buffer> {
  /** Set if it was opened after a crash in the middle of a write. */
  tornWrite: TornWrite | undefined;

  /** One atomic, synced write. */
  async commit(batch: WriteBatch): Promise<void> {
    if (this.status !== "open") throw new Error("The database is not open.");
    if (batch.length > 0) await (this as unknown as Implementation)._batch(batch, { sync: true });
  }

  async readHead(): Promise<Head> {
    const sealed = (await this.get(HEAD_KEY)) as Buffer | undefined;
    if (!sealed) throw damage("its head record is missing");
    return decodeHead(sealed);
  }

  writeHead(head: Head): Promise<void> {
    return this.put(HEAD_KEY, encode(HEAD_KEY, head), { sync: true });
  }
}

/** Opens a LevelDB directory that may be new. */
export async function createDatabase(path: string): Promise<Database> {
  return open(path, true);
}

/** Opens an existing LevelDB directory, looking for the kinds of damage that LevelDB itself passes over. */
export async function openDatabase(path: string): Promise<Database> {
  const files = await readdir(path).catch(ifMissing<string[]>([]));
  if (!files.includes("CURRENT")) throw damage(files.length > 0 ? "its CURRENT file is missing" : "it is missing");
  if (!files.some(isWriteAheadFile)) throw damage("its write-ahead file is missing");
  // LevelDB's recovery deletes a file that it cannot read, so the LOG of the last opening is the only evidence left.
  await checkReport(path);
  const tornWrite = await checkLastWrite(path);
  const database = await open(path, false);
  database.tornWrite = tornWrite;
  try {
    await checkReport(path);
    return database;
  } catch (error) {
    await database.close();
    throw error;
  }
}

async function open(path: string, createIfMissing: boolean): Promise<Database> {
  // Data is read only once, so a large cache or many open tables would only cost memory.
  const tuning = { cacheSize: 1 << 20, maxOpenFiles: 74 };
  const database = new Database(path, { createIfMissing, valueEncoding: "buffer", ...tuning });
  await database.open();
  return database;
}

/** LevelDB drops what it cannot read of its write-ahead file, and says so only in LOG. A torn tail is not reported. */
async function checkReport(path: string): Promise<void> {
  const report = await readFile(join(path, "LOG"), "latin1").catch(ifMissing(""));
  if (/: dropping \d+ bytes|Ignoring error|Corruption: /.test(report)) throw damage("LevelDB dropped corrupt records");
}

/** Classifies an error from LevelDB or the file system. The message is only the cause: `explain` adds the advice. */
export function classify(error: unknown): StoreError {
  if (error instanceof StoreError) return error;
  if (!(error instanceof Error)) return new StoreError("io", String(error));
  if (error.cause instanceof Error) return classify(error.cause);
  const { code } = error as NodeJS.ErrnoException;
  if (code === "LEVEL_LOCKED") return new StoreError("inUse", error.message);
  // A table that was cut short, or a file that CURRENT names and that is gone, comes as an I/O error.
  const isCutOrGone = /^(IO error|NotFound|Invalid argument): .*(\.ldb|MANIFEST).*: (Invalid argument|No such file)/s;
  const isDamage =
    code === "LEVEL_CORRUPTION" || /^Corruption: /.test(error.message) || isCutOrGone.test(error.message);
  return new StoreError(isDamage ? "damaged" : "io", error.message);
}
