// The log's entries and the state's records as MessagePack. This is a stored format.
// This entry point of msgpackr loads no native addon.
import { Packr } from "msgpackr/pack";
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
const LENGTHS = { [ACQUIRE]: 8, [RELEASE]: 6 };
const ACQUIRE_KEYS = new Set(["op", "seq", "name", "token", "lease", "owner", "wait", "ttl"]);
const RELEASE_KEYS = new Set(["op", "seq", "name", "token", "if_held", "mayAdmin"]);
/** Stands for the lease or the owner of the batch's previous short acquire. */
const SAME = true;

type ShortAcquire = [
  form: typeof ACQUIRE,
  seq: number,
  name: string,
  token: string,
  lease: string | null | typeof SAME,
  owner: string | null | typeof SAME,
  wait: number | null,
  ttl: number | null,
];
type ShortRelease = [
  form: typeof RELEASE,
  seq: number,
  name: string,
  token: string | null,
  ifHeld: boolean | null,
  mayAdmin: boolean | null,
];
type StoredBatch = [client: string, floor: number, commands: (Command | ShortAcquire | ShortRelease)[]];

function hasOnly(command: Command, keys: ReadonlySet<string>): boolean {
  for (const key in command) if (!keys.has(key)) return false;
  return true;
}

const orSame = (text: string | undefined, previous: string | undefined): ShortAcquire[4] =>
  text === undefined ? null : text === previous ? SAME : text;

function shorten([client, floor, commands]: Batch): StoredBatch {
  let previous: CommandOf<"acquire"> | undefined;
  const stored = commands.map((command): StoredBatch[2][number] => {
    if (command.op === "release" && hasOnly(command, RELEASE_KEYS)) {
      const { seq, name, token = null, if_held = null, mayAdmin = null } = command;
      return [RELEASE, seq, name, token, if_held, mayAdmin];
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
  const commands = stored.map((command): Command => {
    if (!Array.isArray(command)) return command;
    // An unknown or longer form may carry a newer release's condition, so it must not run as a simpler command.
    if (command.length !== LENGTHS[command[0]]) return standIn({ seq: command[1] });
    if (command[0] === RELEASE) {
      return {
        op: "release",
        seq: command[1],
        name: command[2],
        token: command[3] ?? undefined,
        if_held: command[4] ?? undefined,
        mayAdmin: command[5] ?? undefined,
      };
    }
    return (previous = {
      op: "acquire",
      seq: command[1],
      name: command[2],
      token: command[3],
      lease: command[4] === SAME ? previous?.lease : (command[4] ?? undefined),
      owner: command[5] === SAME ? previous?.owner : (command[5] ?? undefined),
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

export function encodeEntry([now, wall, batches, rules, verification]: StampedEntry): Uint8Array {
  const stored = batches.map(shorten);
  if (verification) return encode([now, wall, stored, rules, verification]);
  return encode(rules ? [now, wall, stored, rules] : [now, wall, stored]);
}

type StoredEntry = [now: number, wall: number, batches: StoredBatch[], rules?: Rules, verification?: VerificationStep];

export function decodeEntry(data: Uint8Array): StampedEntry {
  const [now, wall, stored, rules, verification] = decode(data) as StoredEntry;
  return [now, wall, stored.map(expand), rules, verification];
}
