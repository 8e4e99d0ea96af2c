// What a crash may have left at the end of the files that LevelDB appends to. This is looked at before LevelDB opens
// them, since it deletes them once it has read what it can. docs/consensus.md has the reasoning.

import { open, readdir, readFile, truncate } from "node:fs/promises";
import { join } from "node:path";
import { StoreError } from "../errors.js";
import { ifMissing } from "./if-missing.js";
import { type LogFile, readLogFile } from "./log-file.js";
import { damage } from "./records.js";
import { completeTornHead } from "./torn-head.js";

const WRITE_AHEAD_FILE = /^\d+\.log$/;

/** Damage that is confined to the end of a file. All before it can be saved, but it may have been acknowledged. */
export class DoubtfulWriteError extends StoreError {
  constructor() {
    super("damaged", "its last write is torn, and may have been acknowledged");
  }
}

/** What became of a last write that was not whole. */
export type TornWrite = "dropped" | "completed";

interface AppendedFile extends LogFile {
  readonly path: string;
  readonly bytes: Buffer;
}

export const isWriteAheadFile = (name: string): boolean => WRITE_AHEAD_FILE.test(name);

/** Throws unless LevelDB can now open the database and lose nothing that was synced. */
export async function checkLastWrite(database: string): Promise<TornWrite | undefined> {
  const files = await readAppendedFiles(database);
  if (files.some(({ tail }) => tail === "damaged")) throw damage("a write that was synced fails its checksum");
  const doubtful = files.filter(({ tail }) => tail === "doubtful");
  if (!doubtful.every(completeTornHead)) throw new DoubtfulWriteError();
  for (const file of doubtful) await rewriteTail(file);
  if (doubtful.length > 0) return "completed";
  return files.some(({ tail }) => tail === "unfinished") ? "dropped" : undefined;
}

/** Only for a copy, from which no member will run: that would have forgotten what it may have promised. */
export async function dropDoubtfulWrite(database: string): Promise<void> {
  for (const { path, tail, end } of await readAppendedFiles(database)) {
    if (tail === "doubtful") await truncate(path, end);
  }
}

async function readAppendedFiles(database: string): Promise<AppendedFile[]> {
  const names = await readdir(database);
  const manifest = (await readFile(join(database, "CURRENT"), "latin1")).trim();
  const files: AppendedFile[] = [];
  for (const name of names.filter((each) => each === manifest || isWriteAheadFile(each))) {
    const path = join(database, name);
    // A node that has the database open may have deleted it since.
    const bytes = await readFile(path).catch(ifMissing(Buffer.alloc(0)));
    files.push({ ...readLogFile(bytes), path, bytes });
  }
  return files;
}

async function rewriteTail({ path, bytes, end }: AppendedFile): Promise<void> {
  const file = await open(path, "r+");
  try {
    await file.write(bytes, end, bytes.length - end, end);
    await file.sync();
  } finally {
    await file.close();
  }
}
