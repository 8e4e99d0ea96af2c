/** A watcher sees the events of the log, in order and once each, and is told whenever it has missed any. */
export function checkWatches({ world, ledger }) {
  const cursors = new Map();
  world.on("watched", (watcher, { seq, type, name, id, owner }) => {
    const cursor = cursors.get(watcher);
    cursors.set(watcher, seq);
    if (type === "ready") return;
    if (type === "gap") return world.count("gaps in watches");
    world.count("events watched");
    if (seq !== cursor + 1) return world.fail("watches", `A watcher got event ${seq} after ${cursor}, with no gap.`);
    const [shown, logged] = [{ type, name, id, owner }, ledger.events[seq - 1]].map((event) => JSON.stringify(event));
    if (shown !== logged) world.fail("watches", `Event ${seq} was shown as ${shown}, and was ${logged}.`);
  });
}
