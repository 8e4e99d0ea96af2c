import { nameOf } from "../ledger.js";

/** Nobody is granted a lock while someone who asked for it earlier still waits, and waiters keep their places. */
export function checkQueueOrder({ world }) {
  checkPlacesAreKept(world);
  /** In order of arrival. */
  const waiting = new Set();
  world.on("step", ({ created, granted, ended }) => {
    for (const ticket of created) waiting.add(ticket);
    for (const ticket of ended) waiting.delete(ticket);
    for (const ticket of granted) {
      for (const earlier of waiting) {
        // A steal takes the place of a holder, ahead of the queue.
        if (earlier === ticket || (ticket.order.steal && ended.some(({ end }) => end === "stolen"))) break;
        const name = earlier.fence === 0 && earlier.order.names.find((each) => ticket.order.names.includes(each));
        if (name) world.fail("queue-order", `${nameOf(ticket)} overtook ${nameOf(earlier)} in the queue of ${name}.`);
      }
      waiting.delete(ticket);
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
      if (earlier && earlier.lease === command.lease) {
        world.fail(
          "queue-order",
          `${nameOf(ticket)} has queued again, giving up the place of ticket ${earlier.ticket.id}.`,
        );
      }
      latest.set(ticket.order, { ticket, lease: command.lease });
    }
  });
}
