import { nameOf } from "../ledger.js";

/** Nobody is granted a lock while someone who asked for it earlier still waits. */
export function checkQueueOrder({ world }) {
  /** In order of arrival. */
  const waiting = new Set();
  world.on("step", ({ created, granted, ended }) => {
    for (const ticket of created) waiting.add(ticket);
    for (const ticket of ended) waiting.delete(ticket);
    for (const ticket of granted) {
      for (const earlier of waiting) {
        if (earlier === ticket) break;
        const name = earlier.fence === 0 && earlier.order.names.find((each) => ticket.order.names.includes(each));
        if (name) world.fail("queue-order", `${nameOf(ticket)} overtook ${nameOf(earlier)} in the queue of ${name}.`);
      }
      waiting.delete(ticket);
    }
  });
}
