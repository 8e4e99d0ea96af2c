import { byPlace } from "./queue-order.js";

const picture = (holders, waiters) =>
  `holders [${holders.map(({ id }) => id).sort((a, b) => a - b)}], waiters [${waiters.map(({ id }) => id)}]`;

/** A read shows a lock as it was at some moment between the call and the answer. */
export function checkLinearizableReads({ world, ledger }) {
  /** For each lock, every state that it has been in. */
  const histories = new Map();
  const historyOf = (name) => histories.get(name) ?? histories.set(name, [picture([], [])]).get(name);
  const oldestAllowed = new Map();

  world.on("step", ({ created, granted, ended }) => {
    if (created.length + granted.length + ended.length === 0) return;
    for (const name of new Set([...created, ...granted, ...ended].flatMap(({ order }) => order.names))) {
      const tickets = [...ledger.tickets.values()].filter(({ order }) => order.names.includes(name));
      historyOf(name).push(
        picture(
          tickets.filter(({ fence }) => fence > 0),
          tickets.filter(({ fence }) => fence === 0).sort(byPlace),
        ),
      );
    }
  });
  world.on("read began", (read) => oldestAllowed.set(read, historyOf(read.name).length - 1));
  world.on("read ended", (read, { holders, waiters }) => {
    world.count("reads");
    const allowed = historyOf(read.name).slice(oldestAllowed.get(read));
    const shown = picture(holders, waiters);
    if (allowed.includes(shown)) return;
    world.fail("linearizable-reads", `A read of ${read.name} showed ${shown}. Meanwhile it had ${allowed.join("; ")}.`);
  });
}
