import { nameOf } from "../ledger.js";

export const byPlace = (a, b) => (b.order.priority ?? 0) - (a.order.priority ?? 0) || a.id - b.id;

/** Nobody is granted a lock while someone ahead, by priority and then by arrival, still waits. Waiters keep their places. */
export function checkQueueOrder({ world }) {
  checkPlacesAreKept(world);
  const waiting = new Set();
  world.on("step", ({ created, granted, ended }) => {
    for (const ticket of created) waiting.add(ticket);
    for (const ticket of ended) waiting.delete(ticket);
    for (const ticket of granted) {
      for (const earlier of [...waiting].sort(byPlace)) {
        // A steal takes the place of a holder, ahead of the queue.
        if (earlier === ticket || (ticket.order.steal && ended.some(({ end }) => end === "stolen"))) break;
        const name = earlier.fence === 0 && earlier.order.names.find((each) => ticket.order.names.includes(each));
        if (name) world.fail("queue-order", `${nameOf(ticket)} overtook ${nameOf(earlier)} in the queue of ${name}.`);
      }
      waiting.delete(ticket);
      if ([...waiting].some(({ id, order }) => id < ticket.id && order.names[0] === ticket.order.names[0]))
        world.count("grants ahead of an earlier waiter");
    }
  });
}

/** Whatever happens to leaders and connections, a waiter goes to the back again only if it has lost its lease. */
function checkPlacesAreKept(world) {
  const latest = new Map();
  world.on("step", ({ command, created, ended }) => {
    for (const ticket of ended)
      if (command?.op !== "cancel" && latest.get(ticket.order)?.ticket === ticket) latest.delete(ticket.order);
    for (const ticket of created) {
      const earlier = latest.get(ticket.order);
      if (earlier && earlier.lease === command.lease && !ticket.order.as) {
        world.fail(
          "queue-order",
          `${nameOf(ticket)} has queued again, giving up the place of ticket ${earlier.ticket.id}.`,
        );
      }
      latest.set(ticket.order, { ticket, lease: command.lease });
    }
  });
}
