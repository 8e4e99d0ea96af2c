// One page of a lock's holders and one of its queue, each with its place among all of them.
import type { LockDetail } from "../../protocol/replies.js";
import type { SentKeys } from "./api.js";
import type { Child } from "./dom.js";
import { formatCount } from "./format.js";
import { holderTable, queueTable } from "./lock-tables.js";
import type { Pager } from "./pager.js";
import { section } from "./parts.js";

/** A reply to `show`, with the keys that it answers. */
export interface LockReading {
  readonly lock: LockDetail;
  readonly keys: SentKeys;
}

export function ticketSections(
  { lock, keys }: LockReading,
  holders: Pager<number>,
  waiters: Pager<number>,
  nowMs: number,
): Child {
  const lists = [
    {
      title: "Holders",
      pager: holders,
      view: holderTable,
      skipped: Number(keys.skip_holders ?? 0),
      listed: lock.holders.length,
      found: lock.holders_found,
      all: lock.holder_count,
    },
    {
      title: "Queue",
      pager: waiters,
      view: queueTable,
      skipped: Number(keys.skip_waiters ?? 0),
      listed: lock.waiters.length,
      found: lock.waiters_found,
      all: lock.waiter_count,
    },
  ];
  return lists.map(({ title, pager, view, skipped, listed, found, all }) => {
    if (all === 0) return false;
    const end = skipped + listed;
    const range = listed < found && `${formatCount(skipped + 1)} to ${formatCount(end)} of `;
    const aside = [range, formatCount(found), keys.owner !== undefined && ` found among ${formatCount(all)}`];
    return section(title, aside, listed > 0 && view(lock, nowMs), pager.buttons(end < found ? end : null));
  });
}
