import { open, readFile, rename } from "node:fs/promises";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import * as v from "valibot";
import { StoreError } from "../errors.js";
import { ifMissing } from "./if-missing.js";
import { FORMAT } from "./records.js";

export const LABEL_FILE = "cleat.json";

const labelSchema = v.object({
  format: v.number(),
  member: v.optional(v.string()),
  clusterId: v.optional(v.string()),
  /** The ids of the initial cluster that the member was first started with. */
  founders: v.array(v.string()),
  /** The ids in its latest configuration. */
  members: v.array(v.string()),
  voters: v.array(v.string()),
});

/**
 * Names the member and cluster that own a directory. It is a file of its own, so it survives damage to the database.
 */
export type Label = v.InferOutput<typeof labelSchema>;

/** Undefined if the label is missing or damaged. The database's head then says who owns the directory. */
export async function readLabel(directory: string): Promise<Label | undefined> {
  const text = await readFile(join(directory, LABEL_FILE), "utf8").catch(ifMissing(""));
  let found: unknown;
  try {
    found = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (v.is(v.object({ format: v.number() }), found) && found.format > FORMAT) {
    throw new StoreError("newerFormat", `format ${found.format}`);
  }
  const label = v.safeParse(labelSchema, found);
  if (!label.success) return undefined;
  return v.is(v.object({ checksum: v.literal(checksum(label.output)) }), found) ? label.output : undefined;
}

export async function writeLabel(directory: string, label: Label): Promise<void> {
  const draft = join(directory, `${LABEL_FILE}.new`);
  const file = await open(draft, "w", 0o600);
  try {
    await file.writeFile(`${JSON.stringify({ ...label, checksum: checksum(label) }, undefined, 2)}\n`);
    await file.sync();
  } finally {
    await file.close();
  }
  await renameDurably(directory, `${LABEL_FILE}.new`, LABEL_FILE);
}

export async function renameDurably(directory: string, from: string, to: string): Promise<void> {
  await rename(join(directory, from), join(directory, to));
  // Windows cannot open a directory, and has no need to.
  if (process.platform === "win32") return;
  const handle = await open(directory, "r");
  await handle.sync().finally(() => handle.close());
}

function checksum({ format, member, clusterId, founders, members, voters }: Label): number {
  return crc32(JSON.stringify([format, member, clusterId, founders, members, voters]));
}
