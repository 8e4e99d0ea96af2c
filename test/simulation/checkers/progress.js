/** Longer than the longest fault that is still playing out, plus a node's own lease of 10 s. */
const PATIENCE_MS = 40_000;

/** Once the faults stop, the cluster mends, every call ends, new ones succeed, and nothing stays held. */
export async function awaitProgress({ world, cluster, workload, ledger }) {
  const expect = async (isTrue, describe) => {
    if (!(await world.until(isTrue, PATIENCE_MS))) world.fail("progress", describe());
  };
  const statuses = () => JSON.stringify(cluster.nodes.map(({ replica }) => replica?.status()));
  const names = (callers) => [...callers].map(({ name }) => name).join(", ");
  const leftOver = () =>
    [...ledger.tickets.values()].filter(({ order }) => !order.isKept || !order.caller.process.isAlive);

  await expect(
    () => isWhole(cluster),
    () => `The cluster has not mended: ${statuses()}`,
  );

  // Each caller's probe also carries whatever tidying up its client had put off.
  const unserved = new Set(workload.callers);
  const probe = async (caller) => {
    while (!(await caller.probe())) await caller.process.sleep(100);
    unserved.delete(caller);
  };
  for (const caller of unserved) probe(caller).catch(world.crashed);
  await expect(
    () => unserved.size === 0,
    () => `${names(unserved)} cannot take a free lock.`,
  );

  await world.until(() => workload.busy.size === 0 && leftOver().length === 0, PATIENCE_MS);
  // A ticket that should have gone is the cause of the waiting behind it, and other checkers say whose fault it is.
  for (const ticket of leftOver()) if (ticket.fence > 0 || workload.busy.size === 0) world.emit("left over", ticket);
  if (workload.busy.size > 0) world.fail("progress", `${names(workload.busy)} still wait for an answer.`);

  const open = new Set(workload.callers.filter(({ close }) => close));
  for (const caller of open) void caller.close().then(() => open.delete(caller));
  await expect(
    () => open.size === 0,
    () => `${names(open)} cannot close.`,
  );
  await expect(
    () => isWhole(cluster),
    () => `The cluster has not stayed whole: ${statuses()}`,
  );
}

/** Every member votes, serves, follows one leader, and keeps up with it. */
function isWhole(cluster) {
  const { leader } = cluster;
  if (!leader?.isServing || !leader.replica.isLeading) return false;
  const { members, term, commitIndex } = leader.replica.status();
  return members.every(({ id, role, matchIndex }) => {
    const node = cluster.node(id);
    const status = node.isServing ? node.replica.status() : undefined;
    if (role === "learner" || !node.member?.isCurrent || status?.leader !== leader.id || status.term !== term)
      return false;
    // Under load a follower is always a little behind.
    return Math.min(matchIndex, status.appliedIndex) >= commitIndex - 8 && ["leader", "follower"].includes(status.role);
  });
}
