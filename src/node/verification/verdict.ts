// What the members' digests mean, and what the operator is to do about it.
import type { VerifyReply } from "../../protocol/replies.js";
import type { Finding } from "../../statemachine/verification.js";
import { formatTime } from "../../statemachine/views.js";

/** The members whose digest is not the one that a majority of the voters gave. None if there is no such digest. */
export function outvoted(findings: readonly Finding[]): Finding[] {
  const voters = findings.filter(({ isVoter }) => isVoter);
  const hasMajority = ({ digest }: Finding): boolean =>
    digest !== null && 2 * voters.filter((voter) => voter.digest === digest).length > voters.length;
  const agreed = voters.find(hasMajority)?.digest;
  return agreed ? findings.filter(({ digest }) => digest !== null && digest !== agreed) : [];
}

export function describeVerdict(index: number, time: number, findings: readonly Finding[]): VerifyReply {
  const members = findings.map(({ id, digest }) => ({ id, digest }));
  const [result, summary] = judge(findings);
  return { result, index, at: formatTime(time), summary, members };
}

function judge(findings: readonly Finding[]): [VerifyReply["result"], string] {
  const idsOf = (some: readonly Finding[]): string => some.map(({ id }) => id).join(", ");
  const silent = findings.filter(({ digest }) => digest === null);
  const differing = outvoted(findings);
  if (differing.length > 0) {
    return [
      "differ",
      `The state of ${idsOf(differing)} differed from the majority's. Such a member stops serving, saves its state as ` +
        "diverged-INDEX.backup in its data directory, and is rebuilt from a snapshot. Keep that file, and report this.",
    ];
  }
  if (new Set(findings.flatMap(({ digest }) => digest ?? [])).size > 1) {
    const first =
      silent.length > 0 ? `Bring back ${idsOf(silent)} and run cleat verify again. If that cannot be, ` : "";
    return [
      "split",
      `The members' states differ and no majority agrees, so none was rebuilt, and a lock may have two holders. ${first}` +
        `${first ? "stop" : "Stop"} the members, save each with cleat backup FILE --data DIR, and make a new cluster ` +
        "from the one that you trust with cleat restore.",
    ];
  }
  if (silent.length === 0) return ["agree", "All members have the same state."];
  const why = "down, behind, busy, or unable to read its disk";
  return ["incomplete", `No difference was found, but there is no digest from ${idsOf(silent)}: ${why}.`];
}
