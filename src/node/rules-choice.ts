import { RULES_VERSION } from "../protocol/rules-version.js";
import type { MemberStatus } from "../raft/application.js";
import type { Rules } from "../statemachine/commands.js";

/**
 * The rules that a leader is to write, given those in effect. The version rises once every member is up and knows it,
 * and never falls. The budget is what the smallest voter has room for, and does not rise while any voter has not reported its own.
 */
export function rulesFor(members: readonly MemberStatus[], present: Rules): Rules {
  const known = members.map(({ reachable, version = 1 }) => (reachable ? version : 1));
  const version = Math.max(1, present.version, Math.min(RULES_VERSION, ...known));
  if (version < 2) return { version, limits: present.limits };
  const voters = members.filter(({ role }) => role !== "learner");
  const budget = Math.min(...voters.map(({ capacity }) => capacity ?? present.budget ?? Infinity));
  return { version, limits: present.limits, budget };
}
