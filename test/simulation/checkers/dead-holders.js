import { nameOf } from "../ledger.js";
import { ClientCaller } from "../workload/client-caller.js";

const EXPIRY_SLACK_MS = 250;
const ELECTION_SLACK_MS = 500;

/** Whatever a crashed caller held or waited for goes in the end. */
export function checkDeadHoldersGo({ world }) {
  world.on("left over", (ticket) => {
    if (!ticket.order.caller.process.isAlive) world.fail("dead-holders", `${nameOf(ticket)} outlives its caller.`);
  });
}

/** In a calm cluster, kills a holder and times its grant's end. Sometimes the leader dies too, late in the TTL. */
export async function timeDeadHolder({ world, cluster, ledger }) {
  const killsLeader = world.random.chance(0.2);
  const ttlMs = killsLeader ? 1500 : 400;
  const holder = new ClientCaller(world, cluster, "doomed", { ttlMs });
  let token;
  void holder.acquire({ names: ["doomed"], waitMs: 0 }).then(
    (grant) => (token = grant.token),
    () => undefined,
  );
  // A short lease may run out while its client is still looking for a member.
  await world.until(() => token !== undefined, 3000);
  holder.process.kill({ silently: true });
  if (!ledger.tickets.has(token)) return;

  const diedAt = world.now;
  let endedAt;
  world.on("step", ({ ended }) => ended.some((ticket) => ticket.token === token) && (endedAt = world.now));
  let allowedMs = ttlMs + EXPIRY_SLACK_MS;
  if (killsLeader) {
    await world.sleep(0.7 * ttlMs);
    const { leader } = cluster;
    const lostAt = world.now;
    leader?.crash();
    void leader?.start();
    await world.until(() => cluster.leader?.replica.isLeading, 10_000);
    allowedMs += world.now - lostAt + ELECTION_SLACK_MS;
  }
  await world.until(() => endedAt !== undefined, allowedMs);
  world.count(killsLeader ? "dead holders timed through an election" : "dead holders timed");
  if (endedAt - diedAt <= allowedMs) return;
  world.fail(
    "dead-holders",
    `A grant with a TTL of ${ttlMs} ms outlived its holder by over ${Math.round(allowedMs)} ms.`,
  );
}
