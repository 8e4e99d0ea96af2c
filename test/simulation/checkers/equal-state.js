import { BusyMap } from "../../../dist/runtime/busy-map.js";
import { applyEntry } from "../../../dist/statemachine/apply.js";
import { ShardedMap } from "../../../dist/statemachine/collections/sharded-map.js";
import { SlotSet } from "../../../dist/statemachine/collections/slot-set.js";
import { decodeEntry } from "../../../dist/statemachine/encoding.js";
import { Lock } from "../../../dist/statemachine/model.js";
import { newReferenceState } from "../ledger.js";

/** Bookkeeping that may differ between replicas, and indexes over what the tables already hold. */
const LOCAL_FIELDS = new Set([
  "index",
  "observer",
  "changes",
  "allowance",
  "locksInOrder",
  "owners",
  "lifetimes",
  "heapIndex",
  "stored",
]);
const ignore = () => undefined;

/**
 * At any index, every replica is in the state of one that has applied the whole log and never restarted. Replicas are
 * sampled after each load, now and then as they apply, and at the end. The state's objects are walked here, rather
 * than saved as records, so that a field which the records leave out is seen too.
 */
export function checkEqualState({ world, cluster, ledger }) {
  const samples = [];
  const sample = (node, index, when) =>
    samples.push({ id: node.id, index, when, lines: describeState(node.member.state) });
  world.on("loaded", (node, index) => index > 0 && sample(node, index, "after a load"));
  world.on("applied", (node, run) => run.firstIndex % 128 === 0 && sample(node, run.firstIndex, "after applying"));
  world.on("ended", () => {
    for (const node of cluster.nodes) {
      // One that has been removed may have set its state aside, with nobody left to rebuild it.
      const isAtRest = node.replica && node.member.status().serving && !node.member.isMidRun;
      if (isAtRest) sample(node, node.replica.status().appliedIndex, "at the end");
    }
    const state = newReferenceState();
    let place = 0;
    let expected;
    for (const { id, index, when, lines } of samples.sort((a, b) => a.index - b.index)) {
      for (; ledger.runs[place]?.firstIndex <= index; place++) {
        const { firstIndex, data } = ledger.runs[place];
        applyEntry(state, firstIndex, decodeEntry(data), { stamped: ignore, applied: ignore });
        expected = undefined;
      }
      expected ??= describeState(state);
      world.count("states compared");
      const differs = expected.findIndex((line, at) => line !== lines[at]);
      if (differs < 0) continue;
      return world.fail(
        "equal-state",
        `${id} differs at index ${index}, ${when}: ${contrast(lines[differs], expected[differs])}`,
      );
    }
  });
}

function contrast(actual, expected) {
  const at = [...expected].findIndex((letter, place) => letter !== actual[place]);
  const excerpt = (line) => line.slice(Math.max(0, at - 60), at + 40);
  return `its ${expected.split(":")[0]} read "${excerpt(actual)}" rather than "${excerpt(expected)}".`;
}

function describeState(state) {
  const fields = Object.keys(state).filter((field) => !LOCAL_FIELDS.has(field));
  return fields.map((field) => {
    const table = state[field];
    const value =
      table instanceof ShardedMap ? new Map(Array.from(table.keys(), (key) => [key, table.get(key)])) : table;
    return `${field}: ${describe(value, value instanceof Map ? 2 : 0)}`;
  });
}

/** Locks, tickets and leases refer to each other, so each is spelled out only in its own table: within `depth`. */
function describe(value, depth) {
  if (typeof value !== "object" || value === null) return String(value ?? null);
  const inner = (item) => describe(item, depth - 1);
  if (Array.isArray(value)) return `[${value.map(inner)}]`;
  if (value instanceof BusyMap) return describe(new Map(value), depth);
  if (value instanceof SlotSet) return `${value.size} but ${value.lowestFree(32 * value.wordCount - value.size, 0)}`;
  if (value instanceof Map) return `{${Array.from(value, ([key, item]) => `${key}=${inner(item)}`).sort()}}`;
  if (value instanceof Set) return `{${Array.from(value, inner).sort()}}`;
  // A queue has an order. A heap's layout may differ, but not its size or what is due next.
  if (Symbol.iterator in value) return `[${Array.from(value, inner)}]`;
  if ("nextDueAt" in value) return `${value.size} from ${value.nextDueAt}`;
  if ("clearing" in value) return `${value.dueAt} ${JSON.stringify(value.clearing)}`;
  if (depth <= 0 && "heapIndex" in value && (value.id ?? value.name)) return `#${value.id ?? value.name}`;
  let text = value instanceof Lock ? `holding:${inner(holdingOf(value))} ` : "";
  for (const field in value) {
    const item = value[field];
    if (item === undefined || item === null || item.size === 0 || LOCAL_FIELDS.has(field)) continue;
    text += `${field}:${inner(item)} `;
  }
  return `(${text})`;
}

/** A lock keeps its holders in private, in several orders. */
function holdingOf(lock) {
  const byId = [];
  for (let next = lock.holderFromId(0); next; next = lock.holderFromId(next.id + 1)) byId.push(next);
  return [[...lock.holders()], [...lock.claimedHolders()], byId]
    .map((some) => some.map(({ id }) => id))
    .concat(lock.pausedCount);
}
