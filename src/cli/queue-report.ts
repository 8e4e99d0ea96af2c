import { setTimeout as sleep } from "node:timers/promises";
import type { Locks } from "../client/types.js";
import { isTerminal, tell } from "./output.js";
import { waitingView } from "./views.js";

const REFRESH_MS = 1000;

/** While `acquire` is queued, tells a person at a terminal who holds the lock and how far the front is. */
export async function withQueueReport<Result>(
  locks: Locks,
  name: string,
  acquire: (onQueued: (waiter: { id: number }) => void) => Promise<Result>,
): Promise<Result> {
  const done = new AbortController();
  let waiter: number | undefined;

  const report = async ({ signal }: AbortController): Promise<void> => {
    let said = "";
    while (!signal.aborted) {
      // The report is a courtesy: a policy that forbids reads, or an outage, must not end the wait.
      const lock = await locks.show(name, { waiter, limit: 1, signal }).catch(() => undefined);
      const line = lock?.position ? waitingView(lock) : said;
      if (line !== said && !signal.aborted) await tell((said = line));
      await sleep(REFRESH_MS, undefined, { signal }).catch(() => undefined);
    }
  };

  try {
    return await acquire(({ id }) => {
      const isFirst = waiter === undefined;
      waiter = id;
      if (isFirst && isTerminal("stderr")) void report(done);
    });
  } finally {
    done.abort();
  }
}
