// Backups as files. One appears under its name only once it is whole, on the disk and verified.
import { randomBytes } from "node:crypto";
import { createReadStream } from "node:fs";
import { open, realpath, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { CleatError } from "../protocol/errors.js";
import { type BackupSummary, decodeBackup } from "./format.js";

/** Replaces any file at `path`, but only on success. `fetch` is called once the file is known to be writable. */
export async function saveBackup(
  path: string,
  fetch: () => AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): Promise<BackupSummary> {
  // If the path is a symbolic link, replace its target rather than the link.
  const target = await realpath(path).catch(() => path);
  const existing = await stat(target).catch(() => undefined);
  if (existing?.isFile() === false || /[\\/]$/.test(path)) {
    throw new CleatError("invalid", `${path} is not a regular file. Name a file, or - for standard output.`);
  }
  const directory = dirname(target);
  const draft = join(directory, `.${basename(target).slice(0, 50)}.${randomBytes(6).toString("hex")}.partial`);
  // Only the owner may read the file, because it holds every token.
  const file = await open(draft, "wx", 0o600).catch((cause: unknown) => {
    throw new CleatError("invalid", `Cannot write ${path}: ${reasonOf(cause)}.`, { cause });
  });
  const failed = (cause: unknown): never => {
    throw new Error(`Cannot write ${path}: ${reasonOf(cause)}.`, { cause });
  };
  const copy = async (): Promise<void> => {
    for await (const chunk of fetch()) await file.writeFile(chunk).catch(failed);
    await file.sync().catch(failed);
  };
  try {
    await unlessAborted(copy(), signal).finally(() => file.close());
    const summary = await decodeBackup(`The backup for ${path}`, readChunks(draft));
    await rename(draft, target).catch(failed);
    await syncDirectory(directory).catch(failed);
    return summary;
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
}

/** Throws `invalid` if the file cannot be read. */
export async function* readChunks(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path, { highWaterMark: 1 << 20 }) as AsyncIterable<Buffer>;
  } catch (cause) {
    throw new CleatError("invalid", `Cannot read ${path}: ${reasonOf(cause)}.`, { cause });
  }
}

function unlessAborted(work: Promise<void>, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    work.then(resolve, reject);
    signal.throwIfAborted();
    signal.addEventListener("abort", () => reject(signal.reason as Error), { once: true });
  });
}

async function syncDirectory(directory: string): Promise<void> {
  // Windows cannot open a directory, and has no need to.
  if (process.platform === "win32") return;
  const handle = await open(directory, "r");
  await handle.sync().finally(() => handle.close());
}

/** Node's message without its code and its path, which may be the draft's. */
function reasonOf(error: unknown): string {
  const { message } = error as Error;
  return /^E[A-Z]+: ([^,]+),/.exec(message)?.[1] ?? message;
}
