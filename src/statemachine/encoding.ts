// The log's entries and the state's records as MessagePack. This is a stored format.
// This entry point of msgpackr loads no native addon.
import { Packr } from "msgpackr/pack";
import type { GrantResult } from "../protocol/replies.js";
import { type Batch, type Command, type CommandOf, type Rules, type StampedEntry, standIn } from "./commands.js";
import { decode } from "./message-pack.js";
import type { VerificationMessage, VerificationStep } from "./verification.js";

const packr = new Packr({ useRecords: false, mapsAsObjects: true });

export function encode(value: unknown): Uint8Array {
  return packr.pack(value);
}

// A command is a map of its keys. Plain acquires and releases are nearly all of a log, so each has a short form too.
const ACQUIRE = 0;
const RELEASE = 1;
/** A release that has a result or says who sent it. Only version 2 of the rules has those keys. */
const FULLER_RELEASE = 2;
const LENGTHS = { [ACQUIRE]: 8, [RELEASE]: 6, [FULLER_RELEASE]: 9 };
const ACQUIRE_KEYS = new Set(["op", "seq", "name", "token", "lease", "owner", "wait", "ttl"]);
const RELEASE_KEYS = new Set(["op", "seq", "name", "token", "if_held", "mayAdmin", "result", "source", "by"]);
/** Stands for the text that the batch's previous command of the same short form had in this place. */
const SAME = true;

type TextOrSame = string | null | typeof SAME;
type ShortAcquire = [
  form: typeof ACQUIRE,
  seq: number,
  name: string,
  token: string,
  lease: TextOrSame,
  owner: TextOrSame,
  wait: number | null,
  ttl: number | null,
];
type ReleaseKeys = [seq: number, name: string, token: string | null, ifHeld: boolean | null, mayAdmin: boolean | null];
type ShortRelease =
  | [form: typeof RELEASE, ...ReleaseKeys]
  | [form: typeof FULLER_RELEASE, ...ReleaseKeys, result: GrantResult | null, source: TextOrSame, by: TextOrSame];
type StoredBatch = [client: string, floor: number, commands: (Command | ShortAcquire | ShortRelease)[]];

function hasOnly(command: Command, keys: ReadonlySet<string>): boolean {
  for (const key in command) if (!keys.has(key)) return false;
  return true;
}

const orSame = (text: string | undefined, previous: string | undefined): TextOrSame =>
  text === undefined ? null : text === previous ? SAME : text;

const textOf = (stored: TextOrSame, previous: string | undefined): string | undefined =>
  stored === SAME ? previous : (stored ?? undefined);

function shorten([client, floor, commands]: Batch): StoredBatch {
  let previous: CommandOf<"acquire"> | undefined;
  let previousRelease: CommandOf<"release"> | undefined;
  const stored = commands.map((command): StoredBatch[2][number] => {
    if (command.op === "release" && hasOnly(command, RELEASE_KEYS)) {
      const { seq, name, token = null, if_held = null, mayAdmin = null } = command;
      if ((command.result ?? command.source ?? command.by) === undefined)
        return [RELEASE, seq, name, token, if_held, mayAdmin];
      const source = orSame(command.source, previousRelease?.source);
      const by = orSame(command.by, previousRelease?.by);
      previousRelease = command;
      return [FULLER_RELEASE, seq, name, token, if_held, mayAdmin, command.result ?? null, source, by];
    }
    if (command.op !== "acquire" || !hasOnly(command, ACQUIRE_KEYS)) return command;
    const { seq, name, token, wait = null, ttl = null } = command;
    const lease = orSame(command.lease, previous?.lease);
    const owner = orSame(command.owner, previous?.owner);
    previous = command;
    return [ACQUIRE, seq, name, token, lease, owner, wait, ttl];
  });
  return [client, floor, stored];
}

function expand([client, floor, stored]: StoredBatch): Batch {
  let previous: CommandOf<"acquire"> | undefined;
  let previousRelease: CommandOf<"release"> | undefined;
  const commands = stored.map((command): Command => {
    if (!Array.isArray(command)) return command;
    // An unknown or longer form may carry a newer release's condition, so it must not run as a simpler command.
    if (command.length !== LENGTHS[command[0]]) return standIn({ seq: command[1] });
    if (command[0] !== ACQUIRE) {
      const isFuller = command[0] === FULLER_RELEASE;
      const release: CommandOf<"release"> = {
        op: "release",
        seq: command[1],
        name: command[2],
        token: command[3] ?? undefined,
        if_held: command[4] ?? undefined,
        mayAdmin: command[5] ?? undefined,
        result: isFuller ? (command[6] ?? undefined) : undefined,
        source: isFuller ? textOf(command[7], previousRelease?.source) : undefined,
        by: isFuller ? textOf(command[8], previousRelease?.by) : undefined,
      };
      if (isFuller) previousRelease = release;
      return release;
    }
    return (previous = {
      op: "acquire",
      seq: command[1],
      name: command[2],
      token: command[3],
      lease: textOf(command[4], previous?.lease),
      owner: textOf(command[5], previous?.owner),
      wait: command[6] ?? undefined,
      ttl: command[7] ?? undefined,
    });
  });
  return [client, floor, commands];
}

/** What a follower forwards. */
export function encodeBatches(batches: readonly Batch[]): Uint8Array {
  return encode(batches.map(shorten));
}

export function decodeForwarded(data: Uint8Array): Batch[] | VerificationMessage {
  const forwarded = decode(data) as StoredBatch[] | VerificationMessage;
  return Array.isArray(forwarded) ? forwarded.map(expand) : forwarded;
}

/** It is a copy. The log keeps it, and a view would keep msgpackr's whole buffer, which checkpoints have filled. */
export function encodeEntry([now, wall, batches, rules, verification]: StampedEntry): Uint8Array {
  const stored = batches.map(shorten);
  const rest = verification ? [rules, verification] : rules ? [rules] : [];
  return Buffer.from(encode([now, wall, stored, ...rest]));
}

type StoredEntry = [now: number, wall: number, batches: StoredBatch[], rules?: Rules, verification?: VerificationStep];

export function decodeEntry(data: Uint8Array): StampedEntry {
  const [now, wall, stored, rules, verification] = decode(data) as StoredEntry;
  return [now, wall, stored.map(expand), rules, verification];
}
