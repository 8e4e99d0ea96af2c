// `cleat member set`: the changes that make a cluster's members those of a list.
import type { Locks } from "../client/types.js";
import { CleatError } from "../protocol/errors.js";
import type { StatusReply } from "../protocol/replies.js";
import { usageError } from "./output.js";
import type { Words } from "./words.js";

/** As `serve --cluster` spells them, with commas or spaces between. */
export function readMemberList({ positionals, pairs }: Words): Map<string, string> {
  const items = [...positionals, ...pairs.map((pair) => pair.join("="))].flatMap(
    (word) => word.match(/[^,\s]+/g) ?? [],
  );
  const members = items.flatMap((item) => {
    const [, id, address] = /^([^=]+)=(.+)$/.exec(item) ?? [];
    return id === undefined || address === undefined ? [] : [[id, address] as const];
  });
  const list = new Map(members);
  if (list.size > 0 && list.size === items.length) return list;
  throw usageError("member set needs each member once, as in n1=10.0.0.1:7877,n2=10.0.0.2:7877,n3=10.0.0.3:7877.");
}

/** It needs neither a majority nor a key if there is nothing to change, and can be run again after a failure. */
export async function setMembers(locks: Locks, wanted: ReadonlyMap<string, string>): Promise<StatusReply> {
  let status = await locks.status();
  const present = new Map(status.members.map(({ id, address }) => [id, address]));
  if (present.size === 0) throw new CleatError("unavailable", `${status.id} is not in a cluster yet.`);
  for (const [id, address] of wanted) {
    if ((present.get(id) ?? address) === address) continue;
    throw usageError(`${id} is at ${present.get(id)}, not ${address}. To move it, use cleat member update.`);
  }
  const missing = [...wanted].filter(([id]) => !present.has(id));
  const extra = [...present.keys()].filter((id) => !wanted.has(id));
  if (missing.length > 0 && extra.length > 0) {
    throw usageError(
      `That would both add members and remove ${extra.join(", ")}. Add first, and remove once they vote.`,
    );
  }
  for (const [id, address] of missing) status = await locks.cluster.addMember(id, address);
  // The majority is least at risk if those that are down go first. The leader goes late, to spare elections, and
  // last goes the node that is being asked.
  const turnOf = (id: string): number => {
    const { reachable, role } = status.members.find((member) => member.id === id) ?? {};
    return id === status.id ? 3 : role === "leader" ? 2 : Number(reachable === true);
  };
  for (const id of extra.sort((a, b) => turnOf(a) - turnOf(b))) status = await locks.cluster.removeMember(id);
  return status;
}
