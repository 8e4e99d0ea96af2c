// Cycles with the redlock and ioredis packages.
import { Redis } from "ioredis";
import Redlock from "redlock";
import { clientCount, drive, endpoints } from "./arguments.js";

const TTL_MS = 10_000;

const clients = await Promise.all(
  Array.from({ length: clientCount }, async () => {
    // Redlock waits for every server's answer, so by default a dead one would hold up each call through 20 reconnects.
    const options = { lazyConnect: true, enableOfflineQueue: false, maxRetriesPerRequest: 0 };
    const servers = endpoints.map((endpoint) => new Redis({ ...endpoint, ...options }).on("error", () => undefined));
    await Promise.all(servers.map((server) => server.connect()));
    // There is no queue: a caller that finds the lock taken tries again about every 200 ms.
    return new Redlock(servers as unknown as Redlock.CompatibleRedisClient[], { retryCount: -1 });
  }),
);

await drive((name, worker) => async () => {
  const lock = await clients[worker % clients.length]?.acquire(name, TTL_MS);
  // A lock that was won on two servers of three cannot be released on a majority once one of them has died.
  await lock?.unlock().catch(() => undefined);
});
