/** Why a member has no state to serve from. */
export type Absence = "loading" | "setAside" | "stray";

export function explainAbsence(absence: Absence, rivalCluster: string | undefined): string {
  if (absence === "loading") return "This node is loading a snapshot. Send the request to another.";
  if (absence === "setAside")
    return "This node differed from the others, and is being rebuilt. Send the request to another.";
  return (
    `This node founded a cluster of its own, but it is a member of cluster ${rivalCluster}, so it grants nothing. ` +
    "Stop it, move its data directory away, and start it with --join. If that cluster lists it by mistake, remove " +
    "it there, and save this node's state with: cleat backup FILE --data DIR"
  );
}
