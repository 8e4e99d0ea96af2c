// A data directory holds a label (label.ts) and a database. A database is built under another name and then renamed, so
// one that exists was once complete, and a label without a database means damage rather than a first start.

import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { MemberId, RecordBatches } from "../application.js";
import { type Configuration, NO_CONFIGURATION } from "../core/configuration.js";
import { randomId } from "../core/context.js";
import { NOTHING_SAVED } from "../core/durable.js";
import { StoreError } from "../errors.js";
import { createDatabase, type Database, openDatabase } from "./database.js";
import { explain } from "./explain.js";
import { ifMissing } from "./if-missing.js";
import { type Label, LABEL_FILE, readLabel, renameDurably, writeLabel } from "./label.js";
import type { TornWrite } from "./last-write.js";
import { LevelStore } from "./level-store.js";
import { FORMAT, type Head, sealChanges, Tally } from "./records.js";

export const DATABASE = "raft.db";
const NEW_DATABASE = "raft.db.new";
export const DAMAGED_DATABASE = "raft.db.damaged";
const RESTORING = "unfinished-restore";
/** A restored log starts at the time in microseconds, so an index this high shows that the log was restored. */
const LEAST_RESTORED_INDEX = 1e14;

export interface StoreOptions {
  readonly directory: string;
  readonly id: MemberId;
  /** The ids of the initial cluster, or none for a member that joins. */
  readonly founders: readonly MemberId[];
  /** Its address, should it become the first member of a restored cluster. */
  readonly address: string;
  readonly wallMs: number;
  readonly random: () => number;
}

export interface RestoredState {
  readonly index: number;
  readonly records: RecordBatches;
}

function newLabel(member: MemberId | undefined, founders: readonly MemberId[]): Label {
  return { format: FORMAT, member, founders: [...founders], members: [], voters: [] };
}

function emptyHead(member: MemberId | undefined): Head {
  const { hardState, checkpoint, base } = NOTHING_SAVED;
  const state = { generation: 0, count: 0, digest: 0 };
  return { format: FORMAT, member, hardState, checkpoint, base, lastIndex: 0, state };
}

export interface OpenedStore {
  readonly store: LevelStore;
  /** The ids of the members that it last knew. */
  readonly members: readonly MemberId[];
  /** It was first started as a cluster of one, and not from a backup. */
  readonly hasFoundedAlone: boolean;
  readonly tornWrite: TornWrite | undefined;
}

/** Opens the member's store, or creates it. */
export async function openStore(options: StoreOptions): Promise<OpenedStore> {
  const { directory, id, founders } = options;
  let database: Database | undefined;
  try {
    const files = await listFiles(directory);
    const found = await readLabel(directory);
    if (found) checkOwner(found, options);
    if (!files.includes(LABEL_FILE) && !files.includes(DATABASE)) {
      requireEmpty(files.filter((file) => file !== NEW_DATABASE));
      await buildDatabase(directory, emptyHead(id));
    }
    database = await openDatabase(join(directory, DATABASE));
    const stored = await database.readHead();
    const head = stored.member === undefined ? foundRestoredCluster(stored, options) : stored;
    if (head.member !== id) throw otherMember(head.member, id);
    // Rewriting the head puts it in LevelDB's write-ahead file. If a table is lost later, the head survives to show it.
    await database.writeHead(head);

    let label = found?.clusterId === undefined ? newLabel(id, founders) : found;
    if (label !== found) await writeLabel(directory, label);
    const configured = async (clusterId: string | undefined, { members }: Configuration): Promise<void> => {
      const voters = members.filter(({ voter }) => voter).map((each) => each.id);
      const next = { ...label, clusterId, members: members.map((each) => each.id), voters };
      // A store that replaces a damaged one has no members yet, and must not erase those in the label.
      if (members.length === 0 || isDeepStrictEqual(next, label)) return;
      await writeLabel(directory, (label = next));
    };
    await configured(head.hardState?.clusterId, stored === head ? NO_CONFIGURATION : head.checkpoint.configuration);
    const hasFoundedAlone = isDeepStrictEqual(label.founders, [id]) && head.lastIndex < LEAST_RESTORED_INDEX;
    const store = new LevelStore({ directory, database, head, configured });
    return { store, members: label.members, hasFoundedAlone, tornWrite: database.tornWrite };
  } catch (error) {
    await database?.close();
    throw explain(directory, error);
  }
}

/**
 * Replaces a damaged database by an empty one under a new store id, if there are other voters to refill it.
 * Returns where the old one now is, or undefined if it is the only copy and was left alone.
 */
export async function setStoreAside({ directory, id, founders, random }: StoreOptions): Promise<string | undefined> {
  try {
    const label = await readLabel(directory);
    const voters = label?.clusterId === undefined ? founders : label.voters;
    const isRestored = label !== undefined && label.member === undefined;
    if (isRestored || (voters.length === 1 && voters[0] === id)) return undefined;
    if ((await listFiles(directory)).includes(DATABASE)) {
      // Only the latest is kept, so that a failing disk does not also fill up.
      await rm(join(directory, DAMAGED_DATABASE), { recursive: true, force: true });
      await renameDurably(directory, DATABASE, DAMAGED_DATABASE);
    }
    // It keeps the cluster's id, so that it does not count as empty and can never help to form a second cluster.
    const hardState = { storeId: randomId(random), clusterId: label?.clusterId, term: 0, vote: undefined };
    await buildDatabase(directory, { ...emptyHead(id), hardState: { ...hardState, removed: false } });
    return join(directory, DAMAGED_DATABASE);
  } catch (error) {
    throw explain(directory, error);
  }
}

/** Fills an empty directory so that it starts as the only member of a new cluster, under any id and address. */
export async function restoreStore(directory: string, { index, records }: RestoredState): Promise<void> {
  const failed = (error: unknown): never => {
    throw explain(directory, error);
  };
  const files = await listFiles(directory).catch(failed);
  if (files.length > 0) failed(new StoreError("foreign", "is not empty. Restore into a new or empty directory."));
  await mkdir(directory, { recursive: true, mode: 0o700 }).catch(failed);
  const database = await createDatabase(join(directory, RESTORING)).catch(failed);
  try {
    const tally = new Tally(0);
    // An error in reading the records is the caller's own, and passes through as it is.
    for await (const some of records) await database.commit(sealChanges(tally, some)).catch(failed);
    const head = { ...emptyHead(undefined), lastIndex: index, state: { ...tally } };
    await database.writeHead(head).catch(failed);
    await database.close();
  } catch (error) {
    await database.close();
    await rm(join(directory, RESTORING), { recursive: true, force: true });
    throw error;
  }
  await renameDurably(directory, RESTORING, DATABASE).catch(failed);
  await writeLabel(directory, newLabel(undefined, [])).catch(failed);
}

/**
 * The log restarts at the time in microseconds. No cluster commits an index every microsecond, so that is beyond every
 * index that the old cluster has reached.
 */
function foundRestoredCluster(head: Head, { id, address, wallMs, random }: StoreOptions): Head {
  const index = Math.max(head.lastIndex, Math.floor(wallMs * 1000));
  const storeId = randomId(random);
  const configuration = { ...NO_CONFIGURATION, index, members: [{ id, address, storeId, voter: true }] };
  return {
    ...head,
    member: id,
    hardState: { storeId, clusterId: randomId(random), term: 1, vote: undefined, removed: false },
    checkpoint: { index, term: 1, configuration },
    base: { index, term: 1 },
    lastIndex: index,
  };
}

async function buildDatabase(directory: string, head: Head): Promise<void> {
  // Only the owner may read the directory, because it holds the tokens of grants.
  await mkdir(directory, { recursive: true, mode: 0o700 });
  const database = await createDatabase(join(directory, NEW_DATABASE));
  await database.writeHead(head).finally(() => database.close());
  await renameDurably(directory, NEW_DATABASE, DATABASE);
}

/** Leaves out what a fresh volume or a file manager puts in a directory. */
async function listFiles(directory: string): Promise<string[]> {
  const files = await readdir(directory).catch(ifMissing<string[]>([]));
  return files.filter((file) => file !== "lost+found" && !file.startsWith("."));
}

function requireEmpty([file]: readonly string[]): void {
  if (file === undefined) return;
  throw new StoreError("foreign", `is not empty (it holds ${JSON.stringify(file)}), and is not Cleat's. Give another.`);
}

/** --cluster may list the founding members or the current ones. Any other id suggests the wrong directory. */
function checkOwner(label: Label, { id, founders }: StoreOptions): void {
  if (label.member !== undefined && label.member !== id) throw otherMember(label.member, id);
  const unknown = founders.filter((each) => each !== id && !label.founders.includes(each));
  if (label.clusterId === undefined || unknown.every((each) => label.members.includes(each))) return;
  throw new StoreError(
    "foreign",
    `belongs to another cluster, of ${label.members.join(", ")}, than --cluster lists (${founders.join(", ")}). ` +
      'Give the right directory or an empty one. To grow a cluster, use "cleat member add".',
  );
}

function otherMember(owner: MemberId | undefined, id: MemberId): StoreError {
  return new StoreError("foreign", `belongs to member ${owner}, not ${id}. Give the right --id, or another directory.`);
}
