import { formatBytes } from "../protocol/bytes.js";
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

function stateOf({ id, reachable, serving }: MemberReply, answeredBy: string): string {
  if (serving === false) return "REBUILDING";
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
  const { id, cluster_id, role, leader, term, commit_index, problem } = status;
  const lead = leader === null ? `${id} (${role}) knows of no leader` : `${leader} leads`;
  const lines = [`${lead} in term ${term}; the commit index is ${commit_index}.`, ...stateLines(status)];
  if (cluster_id !== null) lines.push(`The cluster's id is ${cluster_id}.`);
  if (problem !== null) lines.push(`${id}: ${problem}`);
  lines.push(...status.warnings.map((warning) => `Warning: ${warning}`));
  return `${membersView(status)}\n\n${lines.map(escapeText).join("\n")}`;
}

function stateLines(status: StatusReply): string[] {
  const { rules_version, state_bytes: bytes, max_state_bytes: budget, verification } = status;
  if (bytes === null) return [];
  const share = budget === null ? "" : ` of ${formatBytes(budget)} (${Math.floor((100 * bytes) / budget)}%)`;
  const waiting = rules_version === 1 ? " Version 2 takes effect once every member is up and knows it." : "";
  const size = `The state takes ${formatBytes(bytes)}${share}, under version ${rules_version} of the rules.${waiting}`;
  return verification ? [size, `Verified at ${verification.at}: ${verification.summary}`] : [size];
}
