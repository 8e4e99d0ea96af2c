// The state machine's one way in. It reads no clock, disk or random source, so every replica reaches the same state.
import { REQUEST_LIMITS } from "../protocol/limits.js";
import { type Command, type Entry, RULES_VERSION } from "./commands.js";
import type { Outcome } from "./model.js";
import { refuse } from "./refusals.js";
import { acquire } from "./rules/acquire.js";
import { admin } from "./rules/admin.js";
import { releaseClaim, updateClaim } from "./rules/claims.js";
import { executeOnce, hearFrom, openClient } from "./rules/exactly-once.js";
import { applyStamp } from "./rules/expiry.js";
import { cancel, confirm, downgrade, release, renew } from "./rules/holding.js";
import { closeLease, openLease, renewLease } from "./rules/leases.js";
import { create, deleteLock, setContext } from "./rules/lifecycle.js";
import { settle } from "./rules/settle.js";
import type { State } from "./state.js";

/** Called after each index, when the state is whole and may be read. */
export interface Progress {
  stamped(): void;
  applied(client: string, command: Command, outcome: Outcome): void;
}

/** An acquire's locks, its ticket and its key. A command that changes more records than this is ending things. */
const MOST_NEW_RECORDS = REQUEST_LIMITS.namesPerAcquire + 2;

/** Returns how many more records the next checkpoint has to save, leaving out expiries and other mass endings. */
export function applyEntry(state: State, firstIndex: number, entry: Entry, progress: Progress): number {
  const [now, wall, batches, rules] = entry;
  state.index = firstIndex;
  if (rules && rules.version >= state.rulesVersion) {
    requireRules(rules.version);
    state.rulesVersion = rules.version;
    state.limits = rules.limits;
  }
  // The stamp has an index to itself: what its expiries grant, the next command may already end.
  applyStamp(state, now, wall);
  settle(state);
  progress.stamped();

  let newWork = 0;
  let changeCount = state.changes.size;
  for (const [id, floor, commands] of batches) {
    const client = hearFrom(state, id, floor);
    for (const command of commands) {
      state.index += 1;
      const outcome =
        command.op === "open_client" ? openClient(state, command) : executeOnce(state, client, command, execute);
      settle(state);
      progress.applied(id, command, outcome);
      const { size } = state.changes;
      newWork += Math.min(size - changeCount, MOST_NEW_RECORDS);
      changeCount = size;
    }
  }
  return Math.max(0, newWork);
}

export function requireRules(version: number): void {
  if (version <= RULES_VERSION) return;
  throw new Error(
    `The cluster uses version ${version} of the lock rules, and this node knows ${RULES_VERSION}. Upgrade it.`,
  );
}

function execute(state: State, command: Command): Outcome {
  switch (command.op) {
    case "acquire":
      return acquire(state, command);
    case "release":
      return release(state, command);
    case "renew":
      return renew(state, command);
    case "downgrade":
      return downgrade(state, command);
    case "confirm":
      return confirm(state, command);
    case "cancel":
      return cancel(state, command.token);
    case "create":
      return create(state, command);
    case "delete":
      return deleteLock(state, command);
    case "context":
      return setContext(state, command);
    case "admin":
      return admin(state, command);
    case "update_claim":
      return updateClaim(state, command);
    case "release_claim":
      return releaseClaim(state, command);
    case "open_lease":
      return openLease(state, command.lease, command.ttl);
    case "renew_lease":
      return renewLease(state, command.lease);
    case "close_lease":
      return closeLease(state, command.lease);
    default:
      // A newer member may forward what these rules do not have. Throwing would stop every replica.
      return refuse("invalid", "The cluster does not know this command until all its members are upgraded.");
  }
}
