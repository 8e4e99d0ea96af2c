import type { Member } from "../node/member.js";
import { CleatError } from "../protocol/errors.js";

/** Throws unless this node is of the cluster that the caller has named, or of any if it has named none. */
export function requireCluster({ clusterId }: Member, named: string | undefined): void {
  if (clusterId === undefined) throw new CleatError("unavailable", "This node has not joined a cluster yet.");
  if (named === undefined || named.trim().toLowerCase() === clusterId) return;
  const message = `This node is of cluster ${clusterId}, not of ${JSON.stringify(named.slice(0, 64))}.`;
  throw new CleatError("invalid", message, { reason: "wrong_cluster" });
}
