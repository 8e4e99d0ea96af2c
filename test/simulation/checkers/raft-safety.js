/** Raft's safety properties, judged from the wire, the disks, each node's status and what it applies. */
export function checkRaftSafety({ world, cluster, ledger }) {
  const fail = (message) => world.fail("raft-safety", message);
  checkLeadersAndCommits(world, cluster, fail);
  checkPromisesAreOnDisk(world, cluster, fail);
  checkLogs(world, fail);
  checkAppliedRuns(world, ledger, fail);
}

/** A term has one leader, which has all that was committed, and commits only what a majority has on disk. */
function checkLeadersAndCommits(world, cluster, fail) {
  const leaders = new Map();
  let committed = { index: 0, term: 0 };
  world.on("status", (node, { role, term, commitIndex, members }) => {
    if (role === "leader" && leaders.get(term) !== node.process) {
      if (leaders.has(term)) fail(`${leaders.get(term).host} and ${node.id} have both won term ${term}.`);
      if (term > committed.term && !node.disk.holds(committed)) {
        fail(`${node.id} leads term ${term} without the committed index ${committed.index}.`);
      }
      leaders.set(term, node.process);
      world.count("elections");
      world.emit("elected", node);
    }
    if (commitIndex <= committed.index) return;
    committed = { index: commitIndex, term };
    // An entry of an earlier term could still be overwritten, however many have it.
    const voters = members.filter((member) => member.role !== "learner");
    const holders = voters.filter(({ id }) => cluster.node(id).disks.some((disk) => disk.holds(committed)));
    if (2 * holders.length > voters.length) return;
    fail(
      `${node.id} committed index ${commitIndex}, which ${holders.length} of ${voters.length} voters have on disk in its term ${term}.`,
    );
  });
}

/** A vote is cast once, and neither a vote nor an acknowledgement leaves before the disk has it. */
function checkPromisesAreOnDisk(world, cluster, fail) {
  const votes = new Map();
  world.on("sent", ({ from, fromStore, to, toStore, term, message }) => {
    const isVote = message.type === "vote" || (message.type === "voteReply" && message.granted);
    if (!isVote && message.type !== "accepted") return;
    const { hardState, last } = cluster.node(from).disk;
    if (isVote) {
      const choice = message.type === "vote" ? fromStore : toStore;
      const ballot = `${fromStore} ${term}`;
      if ((votes.get(ballot) ?? choice) !== choice) fail(`${from} voted twice in term ${term}.`);
      votes.set(ballot, choice);
      if (hardState?.term > term || (hardState?.term === term && hardState.vote === choice)) return;
      fail(`${from} told ${to} of its vote in term ${term}, which its disk does not have.`);
    } else if (message.matchIndex > last.index && !(hardState?.term > term)) {
      fail(`${from} acknowledged index ${message.matchIndex} with only ${last.index} on disk.`);
    }
  });
}

/** Logs have no gaps, agree before any entry that they share, and never lose what the present leader gave them. */
function checkLogs(world, fail) {
  const termsBefore = new Map();
  world.on("written", (id, disk, before, written) => {
    const { hardState, entries, base, last } = disk;
    if (hardState.term < before.hardState?.term) fail(`The term on ${id}'s disk went back.`);
    if (before.last.term === hardState.term && last.index < before.last.index) {
      fail(`${id} cut its log from ${before.last.index} to ${last.index} within term ${hardState.term}.`);
    }
    for (let place = entries.length - written.length; place < entries.length; place++) {
      const { firstIndex, term } = entries[place];
      const previous = entries[place - 1];
      const expectedIndex = previous ? previous.firstIndex + previous.count : base.index + 1;
      if (firstIndex !== expectedIndex) fail(`${id}'s log has index ${firstIndex} where ${expectedIndex} belongs.`);
      const key = term * 2 ** 24 + firstIndex;
      const termBefore = (previous ?? base).term;
      if ((termsBefore.get(key) ?? termBefore) !== termBefore)
        fail(`Logs that share index ${firstIndex} differ before it.`);
      termsBefore.set(key, termBefore);
    }
  });
}

/** Every node applies the same runs in the same order, and skips only what a checkpoint covers. */
function checkAppliedRuns(world, ledger, fail) {
  const places = new Map();
  world.on("loaded", (node, index) =>
    places.set(node, ledger.runs.findLastIndex((run) => run.firstIndex <= index) + 1),
  );
  world.on("applied", (node, run) => {
    const expected = ledger.runs[places.get(node)];
    places.set(node, places.get(node) + 1);
    if (expected === run) return;
    if (expected?.firstIndex === run.firstIndex && Buffer.compare(expected.data, run.data) === 0) return;
    fail(`${node.id} applied a run at index ${run.firstIndex} that is not the one that others applied next.`);
  });
}
