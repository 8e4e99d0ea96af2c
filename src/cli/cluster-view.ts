import type { MemberReply, StatusReply } from "../protocol/replies.js";
import { columns, escapeText } from "./output.js";
import { NONE } from "./views.js";

function voters({ members }: StatusReply): { up: number; total: number } {
  const voting = members.filter(({ role }) => role !== "learner");
  return { up: voting.filter(({ reachable }) => reachable !== false).length, total: voting.length };
}

export function hasMajority(status: StatusReply): boolean {
  const { up, total } = voters(status);
  return status.leader !== null && up > total / 2;
}

function stateOf({ id, reachable }: MemberReply, answeredBy: string): string {
  if (reachable === null) return id === answeredBy ? "up" : "unknown";
  return reachable ? "up" : "DOWN";
}

export function membersView(status: StatusReply): string {
  const rows = status.members.map((member) => {
    // Zero means that this leader has had no acknowledgement yet, not that the member lacks the whole log.
    const lag = member.match_index ? Math.max(0, status.commit_index - member.match_index) : NONE;
    return [member.id, member.address, member.role, stateOf(member, status.id), lag, member.version ?? NONE];
  });
  return columns([["MEMBER", "PEER ADDRESS", "ROLE", "STATE", "LAG", "VERSION"], ...rows]);
}

export function statusView(status: StatusReply): string {
  const { id, role, leader, term, commit_index } = status;
  const lead = leader === null ? `${id} (${role}) knows of no leader` : `${leader} leads`;
  return `${membersView(status)}\n\n${escapeText(lead)} in term ${term}; the commit index is ${commit_index}.`;
}
