import type { StatusReply, VerifyReply } from "../protocol/replies.js";
import type { ConsensusStatus } from "../raft/application.js";
import type { State } from "../statemachine/state.js";

export function statusReply(
  status: ConsensusStatus,
  state: State,
  problem: string | undefined,
  verification: VerifyReply | undefined,
): StatusReply {
  const isServing = problem === undefined;
  return {
    id: status.id,
    cluster_id: status.clusterId ?? null,
    role: status.role,
    leader: status.leader ?? null,
    term: status.term,
    commit_index: status.commitIndex,
    applied_index: status.appliedIndex,
    members: status.members.map((member) => {
      const { id, address, role, reachable = null, matchIndex = null, version = null } = member;
      const serving = id === status.id ? isServing : reachable ? (member.isServing ?? null) : null;
      return { id, address, role, reachable, match_index: matchIndex, version, serving };
    }),
    serving: isServing,
    rules_version: Math.max(1, state.rulesVersion),
    state_bytes: state.bytes,
    max_state_bytes: state.budget < Number.MAX_SAFE_INTEGER ? state.budget : null,
    verification: verification ?? null,
    problem: problem ?? null,
    // These concern the process around the member, which fills them in.
    certificates: [],
    broken_links: [],
    warnings: [],
  };
}
