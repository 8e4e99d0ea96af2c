// `serve --join ENDPOINTS`: a new node asks the cluster to add it, as an admin would with `cleat member add`.
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { openClient } from "../client/open.js";
import type { Locks } from "../client/types.js";
import type { JoinRequest } from "../config/node-config.js";
import { hasCode } from "../protocol/errors.js";

const RETRY_MS = 1000;

/** Keeps asking while the cluster is unavailable, until `signal` aborts. Rejects if the cluster refuses. */
export async function askToJoin(id: string, request: JoinRequest, logger: Logger, signal: AbortSignal): Promise<void> {
  const { endpoints, address, key, ca } = request;
  const client = openClient({ endpoints, key, tls: ca === undefined ? undefined : { ca } });
  try {
    while (!signal.aborted) {
      try {
        await ensureMember(client, id, address);
        return logger.info({ address }, "added to the cluster");
      } catch (error) {
        if (!hasCode(error, "unavailable")) throw error;
        logger.warn({ error: (error as Error).message }, "cannot join yet, and will ask again");
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  } finally {
    await client.close();
  }
}

/**
 * The node may be listed already, after a wipe or a lost reply. The same id at another address may be a live node, so
 * that case is left for the cluster to refuse.
 */
async function ensureMember(client: Locks, id: string, address: string): Promise<void> {
  const { members } = await client.status();
  if (members.some((member) => member.id === id && member.address === address)) return;
  await client.cluster.addMember(id, address);
}
