import type { Replies, Request } from "../protocol/commands.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";

/** For each listing: the key of its items, and how many are wanted if the caller does not say. */
const PAGED = {
  ls: ["locks", Infinity],
  jobs: ["jobs", Infinity],
  history: ["history", Infinity],
  freezes: ["freezes", Infinity],
  audit: ["audit", 100],
} as const;

export type PagedName = keyof typeof PAGED;

export const isPaged = (command: string): command is PagedName => Object.hasOwn(PAGED, command);

export async function joinPages<Name extends PagedName>(
  command: Name,
  request: Request<Name>,
  send: (page: Request<Name>) => Promise<Replies[Name]>,
): Promise<Replies[Name]> {
  const [key, usual] = PAGED[command];
  const { limit: wanted = usual } = request as { limit?: number };
  const items: unknown[] = [];
  for (let { after }: { after?: unknown } = request; ;) {
    const limit = Math.min(wanted - items.length, REQUEST_LIMITS.pageSize);
    // The first release refuses a `limit` on a history, and has no more than one page of it.
    const hasLimit = command !== "freezes" && (command !== "history" || wanted < Infinity);
    const page = await send({ ...request, after, ...(hasLimit && { limit }) });
    items.push(...(page as object as Record<typeof key, unknown[]>)[key]);
    if (page.next === null || items.length >= wanted) return { ...page, [key]: items };
    after = page.next;
  }
}
