// Each change alters the voters by one at most, so that any majority before it overlaps any majority after it (4.1).

import { type ConfiguredMember, hasMajority, NO_ADDRESS } from "./configuration.js";
import type { CoreContext } from "./context.js";
import type { MemberChange } from "./messages.js";
import type { Replication } from "./replication.js";

/** Every member has a connection to every other, and each heartbeat lists them all. */
const MAX_MEMBERS = 32;

export type MemberPlan = { readonly members: readonly ConfiguredMember[] } | { readonly refusal: string };

/** The members after a change that an operator asked for. */
export function planChange(members: readonly ConfiguredMember[], change: MemberChange): MemberPlan {
  const existing = members.find(({ id }) => id === change.id);
  if (change.kind !== "remove") {
    const occupant = members.find(({ id, address }) => address === change.address && id !== change.id);
    if (occupant) return { refusal: `${change.address} is already the address of ${occupant.id}.` };
  }
  if (change.kind === "add") {
    const portless = members.find(({ address }) => address === NO_ADDRESS);
    if (existing) return { refusal: `${change.id} is already a member, at ${existing.address || "no address"}.` };
    if (portless) return { refusal: `${portless.id} has no peer port. Restart it with --peer-listen first.` };
    // The new member would dial the wildcard address, and so reach only itself.
    const wildcard = members.find(({ address }) => /^(0\.0\.0\.0|\[::\]):/.test(address));
    if (wildcard) {
      return { refusal: `${wildcard.id} is listed at ${wildcard.address}. Restart it with --peer-advertise first.` };
    }
    if (members.length >= MAX_MEMBERS) return { refusal: `A cluster has at most ${MAX_MEMBERS} members.` };
    return { members: [...members, { id: change.id, address: change.address, storeId: undefined, voter: false }] };
  }
  if (!existing) {
    return { refusal: `${change.id} is not a member. The members are ${members.map(({ id }) => id).join(", ")}.` };
  }
  if (change.kind === "update") return { members: replace(members, { ...existing, address: change.address }) };
  const rest = members.filter((member) => member !== existing);
  return rest.some(({ voter }) => voter) ? { members: rest } : { refusal: `${change.id} is the only voter.` };
}

/** The members after the next change that needs no operator: a new address, a new store, or a promotion. */
export function planUpkeep(
  context: CoreContext,
  replication: Replication,
  caughtUpIndex: number,
): ConfiguredMember[] | undefined {
  const { members, index } = context.log.configuration;
  for (const member of members) {
    const address = member.id === context.id ? context.newAddress : context.moves.get(member.id);
    const progress = replication.followers.get(member.id);
    let changed: ConfiguredMember | undefined;
    if (address !== undefined && address !== member.address) {
      changed = { ...member, address };
    } else if (progress?.strangerStore !== undefined) {
      changed = { ...member, storeId: progress.strangerStore, voter: false };
    } else if (progress && !member.voter && replication.isReachable(member.id)) {
      // Its version is unknown until it has acknowledged an append since it reconnected.
      const isCaughtUp = progress.version !== undefined && progress.matchIndex >= Math.max(index, caughtUpIndex);
      if (isOlderThanVoters(context, replication, progress.version)) {
        context.warn(`${member.id} runs an older release than the voters, and stays a learner until it is upgraded.`);
      } else if (isCaughtUp) changed = { ...member, voter: true };
    }
    const planned = changed && replace(members, changed);
    if (planned && hasMajority(planned, ({ id }) => replication.isReachable(id))) return planned;
  }
  return undefined;
}

/**
 * A member on an older release acknowledges entries as usual, and stops only when it has to apply rules that it does
 * not know. If it were a voter by then, the cluster could lose its majority.
 */
function isOlderThanVoters({ options }: CoreContext, { followers }: Replication, version: number | undefined): boolean {
  const voters = [...followers.values()].filter(({ member }) => member.voter);
  return version !== undefined && [options, ...voters].every((voter) => version < (voter.version ?? Infinity));
}

function replace(members: readonly ConfiguredMember[], changed: ConfiguredMember): ConfiguredMember[] {
  return members.map((member) => (member.id === changed.id ? changed : member));
}
