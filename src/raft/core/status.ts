import type { ConsensusStatus, MemberId } from "../application.js";
import { findMember } from "./configuration.js";
import type { Core } from "./core.js";

export function statusOf(core: Core, id: MemberId, appliedIndex: number): ConsensusStatus {
  const { role, log, hardState } = core;
  const leader = core.leader?.id;
  const view = role.kind === "leader" ? role.replication.view() : role.kind === "follower" ? role.view : [];
  return {
    id,
    storeId: hardState.storeId,
    clusterId: hardState.clusterId,
    role: roleOf(core, id),
    leader,
    term: hardState.term,
    commitIndex: log.commitIndex,
    appliedIndex,
    members: log.configuration.members.map((member) => {
      const seen = view.find((each) => each.id === member.id);
      return {
        id: member.id,
        address: member.address,
        role: member.id === leader ? "leader" : member.voter ? "follower" : "learner",
        reachable: seen?.reachable,
        matchIndex: seen?.matchIndex,
        version: seen?.version,
        capacity: seen?.capacity,
        isServing: seen?.isServing,
      };
    }),
  };
}

function roleOf({ role, log, hardState }: Core, id: MemberId): ConsensusStatus["role"] {
  if (role.kind === "leader" || role.kind === "candidate") return role.kind;
  if (hardState.removed) return "removed";
  const member = findMember(log.configuration, id);
  if (member?.storeId !== hardState.storeId) return "joining";
  return member.voter ? "follower" : "learner";
}
