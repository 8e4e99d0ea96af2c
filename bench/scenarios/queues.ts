// A long queue on one lock, and a great many leases that end together.
import { setTimeout as sleep } from "node:timers/promises";
import { connect, type Grant } from "cleat";
import { openClient } from "#internal/client/open.js";
import { newSecret } from "#internal/protocol/secrets.js";
import { until } from "../processes.js";
import { figure, median, printTable } from "../report.js";
import { type CleatCluster, withCluster } from "../systems/cleat.js";

const SAMPLES = 1000;
const LEASES = 100_000;
/** Long enough to open them all. */
const LEASES_END_AFTER_MS = 25_000;

/** The median time of a hand-off and of a cancel, while the queue stays at this length. */
async function queueCosts(cluster: CleatCluster, length: number): Promise<[number, number]> {
  const locks = connect({ endpoints: cluster.endpoints });
  const name = `queue/${newSecret()}`;
  let holder = await locks.acquire(name);
  const queue: { grant: Promise<Grant>; controller: AbortController }[] = [];
  const join = (): Promise<unknown> =>
    new Promise((onQueued) => {
      const controller = new AbortController();
      const grant = locks.acquire(name, { signal: controller.signal, onQueued });
      grant.catch(() => undefined);
      queue.push({ grant, controller });
    });
  await Promise.all(Array.from({ length }, join));
  const [handOffs, cancels]: [number[], number[]] = [[], []];
  while (handOffs.length < SAMPLES) {
    const [leaver, next] = [queue.splice(length >> 1, 1)[0], queue.shift()];
    if (!leaver || !next) throw new Error("The queue ran dry.");
    const began = performance.now();
    [holder] = await Promise.all([next.grant, holder.release()]);
    const handedOff = performance.now();
    leaver.controller.abort();
    await leaver.grant.catch(() => undefined);
    handOffs.push(handedOff - began);
    cancels.push(performance.now() - handedOff);
    await Promise.all([join(), join()]);
  }
  await locks.close();
  return [median(handOffs), median(cancels)];
}

/** One client opens them all by hand, as so many clients would, each with a lock and a ttl that ends at one moment. */
async function leasesEndTogether(cluster: CleatCluster): Promise<string[]> {
  const client = openClient({ endpoints: cluster.endpoints });
  const endsAt = performance.now() + LEASES_END_AFTER_MS;
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < LEASES) {
      const [name, lease] = [`leased/${next++}`, newSecret()];
      await client.session.call("open_lease", { lease, ttl: Math.ceil(endsAt - performance.now()) });
      await client.session.call("acquire", { name, lease, token: newSecret() });
    }
  };
  await Promise.all(Array.from({ length: 256 }, work));
  await client.close();
  const [leader, term] = [await cluster.leaderNode(), await cluster.term()];
  if ((await leader.metric("cleat_holders")) !== LEASES) throw new Error("Some leases ended before all were open.");
  await sleep(endsAt - performance.now());
  await until("the leases to end", async () => (await leader.metric("cleat_leases")) === 0, 20);
  return [figure(performance.now() - endsAt), String((await cluster.term()) - term)];
}

export async function queues(): Promise<void> {
  await withCluster({}, async (cluster) => {
    await cluster.warmUp();
    await queueCosts(cluster, 10);
    const [short, long] = [await queueCosts(cluster, 10), await queueCosts(cluster, 10_000)];
    const row = (label: string, at: 0 | 1): string[] => [
      label,
      figure(short[at]),
      figure(long[at]),
      `${figure(long[at] / short[at])}×`,
    ];
    printTable("Waiters on one lock", ["Median (ms)", "10", "10,000", "Ratio"], [row("Hand-off", 0), row("Cancel", 1)]);
    printTable(
      "100,000 leases that end together",
      ["Cleared after (ms)", "Elections"],
      [await leasesEndTogether(cluster)],
    );
  });
}
