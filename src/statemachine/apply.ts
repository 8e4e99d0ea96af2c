// The state machine's one way in. It reads no clock, disk or random source, so every replica reaches the same state.
import { REQUEST_LIMITS } from "../protocol/limits.js";
import { RULES_VERSION } from "../protocol/rules-version.js";
import { assert } from "../runtime/assert.js";
import type { Command, Rules, StampedEntry } from "./commands.js";
import type { Outcome } from "./model.js";
import { hearFrom, openClient } from "./rules/clients.js";
import { executeOnce } from "./rules/exactly-once.js";
import { applyStamp, beginSlice } from "./rules/expiry.js";
import { asVersion1Applies } from "./rules/misread-names.js";
import { settle } from "./rules/settle.js";
import type { State } from "./state.js";

/** Called after each index, when the state is whole and may be read. */
export interface ApplyListener {
  stamped(): void;
  applied(client: string, command: Command, outcome: Outcome): void;
}

/** The most records that a command adds: an acquire's locks, ticket and key. Any more changes are endings. */
const MOST_NEW_RECORDS = REQUEST_LIMITS.namesPerAcquire + 2;

/** How much work is done between two pauses: a few milliseconds. Where a node pauses makes no difference to the state. */
const STEPS_BETWEEN_PAUSES = 400;

/**
 * Applies an entry, yielding now and then between two commands so that the node can serve others. Each yield, and the
 * return, gives how many more records the next checkpoint has to save, not counting expiries and other mass endings.
 */
export function* applyInParts(
  state: State,
  firstIndex: number,
  entry: StampedEntry,
  progress: ApplyListener,
): Generator<number, number> {
  const [now, wall, batches, rules] = entry;
  const { allowance } = state;
  assert(firstIndex > state.index, "entries are applied in order, and once");
  state.index = firstIndex;
  if (rules && rules.version >= state.rulesVersion) adoptRules(state, rules);
  let pauseAt = allowance.spent + STEPS_BETWEEN_PAUSES;
  // The stamp has its own index, because the first command may end a grant that the stamp's expiries made.
  applyStamp(state, now, wall);
  settle(state);
  progress.stamped();

  beginSlice(state);
  let newWork = 0;
  let changeCount = state.changes.size;
  for (const [id, floor, commands] of batches) {
    const client = hearFrom(state, id, floor);
    for (const logged of commands) {
      if (allowance.spent >= pauseAt) {
        yield newWork;
        [newWork, pauseAt] = [0, allowance.spent + STEPS_BETWEEN_PAUSES];
        // A part of a checkpoint may have saved the client meanwhile.
        changeCount = state.changes.size;
        if (client) state.changes.clients.add(id);
      }
      const command = state.rulesVersion < 2 ? asVersion1Applies(state, logged) : logged;
      state.index += 1;
      allowance.beginCommand();
      const outcome = command.op === "open_client" ? openClient(state, command) : executeOnce(state, client, command);
      settle(state);
      // A command that changes nothing has still looked up its locks, and has an answer to make.
      allowance.spend(1 + (command.op === "acquire" ? (command.names?.length ?? 0) / 4 : 0));
      progress.applied(id, command, outcome);
      newWork += Math.min(state.changes.size - changeCount, MOST_NEW_RECORDS);
      changeCount = state.changes.size;
    }
  }
  assert(state.bytes >= state.outcomeBytes && state.outcomeBytes >= 0, "the state's size covers its parts");
  assert(state.waiterCount <= state.tickets.size, "every waiter has a ticket");
  return newWork;
}

/** Applies an entry without a pause. */
export function applyEntry(state: State, firstIndex: number, entry: StampedEntry, progress: ApplyListener): void {
  const parts = applyInParts(state, firstIndex, entry, progress);
  while (!parts.next().done);
}

function adoptRules(state: State, { version, limits, budget = Infinity }: Rules): void {
  requireRules(version);
  if (version >= 2 && state.rulesVersion < 2) state.version2Index = state.index;
  state.rulesVersion = version;
  state.limits = limits;
  if (version >= 2) state.budget = budget;
}

export function requireRules(version: number): void {
  if (version <= RULES_VERSION) return;
  throw new Error(
    `The cluster uses version ${version} of the lock rules, and this node knows ${RULES_VERSION}. Upgrade it.`,
  );
}
