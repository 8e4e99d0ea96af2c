// Decides whether a recorded history could have come from a correct lock service. It shares no code with Cleat.
//
// A history is `{ sizes, operations }`. `sizes` gives each lock's resources. An operation has a `lock`, the times
// `sentAt` and `answeredAt` on one steady clock, and a `kind`:
//
//   acquire   `owner` (unique), `resources` (0 if shared), `waits`, `ttlMs` (null for none), `leased`, and an `outcome`:
//             granted, with `grant`; busy or timeout, with `holders`; or unknown. `believedUntil` is the time before
//             which the client library promised that the grant would not expire.
//   release   `id`, and an `outcome`: released, not_held, gone (one of those two) or unknown.
//   renew     `id`, `ttlMs`, and an `outcome`: live, ended or unknown.
//   check     `id`, and the same outcomes.
//   show      `holders`, or the `outcome` unknown.
//
// A grant or a holder is `{ id, fence, owner, slots }`.
//
// Every reply that an acquire of unknown outcome could influence names the holders. So one that no reply names is
// taken never to have happened, one that is named becomes a grant that may end at any time, and no unknown is left
// to multiply the search.
import { findOrder } from "./linearize.js";
import { fits } from "./lock-model.js";

/** A refusal names only the oldest few holders. */
const HOLDERS_NAMED = 3;
/** Stamps are whole milliseconds. */
const ROUNDING_MS = 2;

class Violation extends Error {}

/** Returns what is wrong with the history, in words, or undefined if it is linearizable. */
export function findViolation({ sizes, operations }) {
  try {
    const grants = collectGrants(operations);
    checkFencesFollowTime(grants);
    setEarliestEnds(grants, operations);
    for (const [lock, size] of Object.entries(sizes)) {
      const isOfLock = (each) => each.lock === lock;
      checkLock(lock, size, grants.filter(isOfLock), operations.filter(isOfLock));
    }
    return undefined;
  } catch (error) {
    if (error instanceof Violation) return error.message;
    throw error;
  }
}

/** Every grant that was delivered or seen, in the order of their fences. */
function collectGrants(operations) {
  const acquires = new Map(operations.filter(({ kind }) => kind === "acquire").map((each) => [each.owner, each]));
  const grants = new Map();
  const grantedOwners = new Set();

  function note(lock, { id, fence, owner, slots }, isDelivered) {
    const acquire = acquires.get(owner);
    if (acquire?.lock !== lock) throw new Violation(`${lock} was granted to ${owner}, who never asked for it`);
    const known = grants.get(id);
    if (known && (known.fence !== fence || known.owner !== owner || String(known.slots) !== String(slots))) {
      throw new Violation(`grant ${id} of ${lock} was reported in two different ways`);
    }
    if (known) return;
    // A request on a lease starts over if the lease ends under it, and takes back whatever it had by then.
    const mayStartOver = acquire.leased || acquire.waits;
    if (!mayStartOver && grantedOwners.has(owner)) throw new Violation(`the acquire of ${owner} took effect twice`);
    if (!mayStartOver && acquire.outcome === "busy") throw new Violation(`${owner} was told no, yet held ${lock}`);
    grantedOwners.add(owner);
    const { resources, sentAt } = acquire;
    const answeredAt = isDelivered ? acquire.answeredAt : Infinity;
    grants.set(id, { id, fence, owner, slots, lock, resources, sentAt, answeredAt, acquire, isDelivered });
  }

  for (const { lock, grant } of operations) if (grant) note(lock, grant, true);
  for (const { lock, holders = [] } of operations) for (const holder of holders) note(lock, holder, false);
  return [...grants.values()].sort((a, b) => a.fence - b.fence || a.id - b.id);
}

/** A fence is a place in the one log, so fences rise with time across all locks. Also narrows when each was made. */
function checkFencesFollowTime(grants) {
  let latest;
  for (const grant of grants) {
    if (!latest || grant.sentAt > latest.sentAt) latest = grant;
    if (grant.answeredAt < latest.sentAt) {
      throw new Violation(`fence ${grant.fence} was handed out before the request that got fence ${latest.fence}`);
    }
    grant.madeAfter = latest.sentAt;
  }
}

/** The first moment at which each grant could have ended other than by a release that is known to have done it. */
function setEarliestEnds(grants, operations) {
  const byId = new Map(grants.map((grant) => [grant.id, grant]));
  for (const grant of grants) {
    const { leased, ttlMs, believedUntil = 0 } = grant.acquire;
    // The renewals of a lease are the library's own affair, so there the library's promise is all that we know.
    const expiresAt = leased ? 0 : grant.madeAfter + (ttlMs ?? Infinity) - ROUNDING_MS;
    grant.mayEndAt = grant.isDelivered ? Math.max(expiresAt, believedUntil) : 0;
  }
  for (const { kind, id, outcome, sentAt, ttlMs } of operations) {
    if (kind !== "renew" || outcome !== "live") continue;
    byId.get(id).mayEndAt = Math.max(byId.get(id).mayEndAt, sentAt + ttlMs - ROUNDING_MS);
  }
  for (const { kind, id, outcome, sentAt } of operations) {
    if (kind !== "release" || (outcome !== "unknown" && outcome !== "gone")) continue;
    byId.get(id).mayEndAt = Math.min(byId.get(id).mayEndAt, sentAt);
  }
}

function checkLock(lock, size, grants, operations) {
  let together = [];
  for (const [rank, grant] of grants.entries()) {
    const before = grants[rank - 1];
    // An id is the place in the log at which its request arrived.
    if (before?.id > grant.id) throw new Violation(`${before.owner} overtook ${grant.owner} in the queue of ${lock}`);
    if (before?.fence !== grant.fence) together = [];
    if (!fits(size, together, grant)) throw new Violation(`grant ${grant.id} conflicts at fence ${grant.fence}`);
    together.push(grant);
  }

  const byId = new Map(grants.map((grant) => [grant.id, grant]));
  const firstWaiterAt = operations.reduce((at, each) => (each.waits ? Math.min(at, each.sentAt) : at), Infinity);
  for (const { outcome, holders, resources, hasQueue, owner, answeredAt } of operations) {
    if (outcome !== "busy" || (hasQueue && firstWaiterAt < answeredAt)) continue;
    const named = holders.map(({ id }) => byId.get(id));
    if (fits(size, named, { resources }))
      throw new Violation(`${owner} was told that ${lock} was busy, with room left`);
  }

  const steps = [
    ...grants.map((grant, rank) => ({ ...timesOf(grant), starts: grant, rank, source: grant.acquire })),
    ...operations.flatMap((source) => {
      const effect = effectOf(source);
      return effect ? { ...timesOf(source), ...effect, source } : [];
    }),
  ];
  const stuck = findOrder(size, steps);
  if (!stuck) return;
  const holders = stuck.holders.map(({ id, owner, mayEndAt }) => ({ id, owner, mayEndAt }));
  throw new Violation(
    `no order of the operations on ${lock} explains ${JSON.stringify(stuck.step.source)}\n` +
      `The best attempt had these holders then: ${JSON.stringify(holders)}`,
  );
}

const timesOf = ({ sentAt, answeredAt }) => ({ sentAt, answeredAt });

/** What an operation did, or saw of the holders, other than make a grant. */
function effectOf({ kind, id, outcome, holders }) {
  if (holders) {
    const most = kind === "show" ? Infinity : HOLDERS_NAMED;
    const named = String(holders.map((holder) => holder.id));
    return { sees: (live) => String(live.slice(0, most).map((grant) => grant.id)) === named };
  }
  if (kind === "acquire" || outcome === "unknown") return undefined;
  if (outcome === "released") return { ends: id };
  return { sees: (live) => live.some((grant) => grant.id === id) === (outcome === "live") };
}
