// Keeps the state of a member that differed from the others, as a backup in its data directory.
import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { ExportedState } from "../raft/application.js";
import { saveBackup } from "./file.js";
import { encodeBackup } from "./format.js";

/** The oldest backup is kept, as it shows how the divergence began, and this many more, so the disk cannot fill. */
const NEWEST_KEPT = 2;

/** Returns the file's path. */
export async function setStateAside(directory: string, { clusterId, index, records }: ExportedState): Promise<string> {
  const pathOf = (at: number): string => join(directory, `diverged-${at}.backup`);
  const chunks = encodeBackup({ cluster_id: clusterId, index, time_ms: Date.now() }, records);
  // A generator that never started does not clean up. So read from it once, even if the file cannot be made.
  const release = (): Promise<unknown> => chunks.next().then(() => chunks.return(undefined));
  const save = (): Promise<unknown> => saveBackup(pathOf(index), () => chunks, new AbortController().signal);
  await removeDrafts(directory).then(save).finally(release);
  const kept = (await readdir(directory)).flatMap((name) => /^diverged-(\d+)\.backup$/.exec(name)?.[1] ?? []);
  const indexes = kept.map(Number).sort((a, b) => a - b);
  for (const at of indexes.slice(1, -NEWEST_KEPT)) if (at !== index) await rm(pathOf(at), { force: true });
  return pathOf(index);
}

/** Removes the partial files that a crash during saving leaves. */
async function removeDrafts(directory: string): Promise<void> {
  const drafts = (await readdir(directory)).filter((name) => /^\.diverged-.*\.partial$/.test(name));
  for (const name of drafts) await rm(join(directory, name), { force: true });
}
