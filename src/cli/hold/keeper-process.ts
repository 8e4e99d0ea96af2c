// The process that `cleat hold` leaves behind. It takes the lock on its own lease, and renews that until the grant ends.
import { once } from "node:events";
import { closeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { LockClient } from "../../client/client.js";
import type { HeldGrant } from "../../client/grant.js";
import { CleatError, toRefusal } from "../../protocol/errors.js";
import type { GrantReply } from "../../protocol/replies.js";
import { withClient } from "../connection.js";
import { ENDING_SIGNALS } from "../interruption.js";
import { isAlive } from "../supervise/process-table.js";
import { DELIVERED, type KeeperNews, type KeeperOrders } from "./keeper.js";

const CHECK_EVERY_MS = 250;

const ending = new AbortController();
let isDelivered = false;

// It must not keep the pipeline's pipes open, nor its directory in use.
for (const descriptor of process.argv.slice(2)) closeSync(Number(descriptor));
process.title = "cleat hold";
process.chdir("/");
for (const signal of ENDING_SIGNALS) process.on(signal, () => ending.abort());
process.on("message", (message) => void (isDelivered ||= message === DELIVERED));
process.on("disconnect", () => isDelivered || ending.abort());

/** The parent may have gone, which is not an error here. */
const say = (news: KeeperNews): Promise<void> => new Promise((resolve) => process.send?.(news, () => resolve()));

async function keep(
  client: LockClient,
  { names, terms, maxMs = Infinity, until = Infinity, watched }: KeeperOrders,
): Promise<void> {
  const isWatchedAlive = (): boolean => !watched || isAlive(watched);
  let endsAt = Infinity;
  setInterval(
    () => (isWatchedAlive() && performance.now() < endsAt && Date.now() < until) || ending.abort(),
    CHECK_EVERY_MS,
  );

  const { signal } = ending;
  const onQueued = ({ id }: { id: number }): void => void say({ kind: "queued", id });
  const grant = await client.acquireUnder(undefined, names, { ...terms, signal, onQueued });
  endsAt = performance.now() + maxMs;
  await say({ kind: "granted", grant: replyOf(grant) });
  if (!signal.aborted && !grant.signal.aborted)
    await Promise.race([once(signal, "abort"), once(grant.signal, "abort")]);
  // The parent may be printing the token at this very moment.
  while (process.connected && !isDelivered) await sleep(10);
  // If the cluster still has the grant, closing the client would release it, as if the work were finished.
  grant.abandon({ wasUsed: isDelivered });
}

function replyOf(grant: HeldGrant): GrantReply {
  return { ...grant, remaining_ms: grant.leased ? null : Math.floor(grant.remainingMs()) };
}

function refusalOf(error: unknown): CleatError {
  if (error instanceof CleatError) return error;
  if (!ending.signal.aborted) throw error;
  return new CleatError(
    "lost",
    "The wait was given up, since until has passed, the process of while_pid has gone or a signal came.",
  );
}

async function main(): Promise<void> {
  const [orders] = (await once(process, "message", { signal: ending.signal })) as [KeeperOrders];
  await withClient(orders.connection, (client) => keep(client, orders)).catch((error: unknown) =>
    say({ kind: "refused", refusal: toRefusal(refusalOf(error)) }),
  );
  process.exit(0);
}

// The single executable is CommonJS, which has no top-level await.
void main();
