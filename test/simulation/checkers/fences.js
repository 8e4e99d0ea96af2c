import { nameOf } from "../ledger.js";

/** A fence is the index that made the grant, is above those of the grants that it follows, and reaches the caller. */
export function checkFences({ world }) {
  const fail = (message) => world.fail("fences", message);
  /** By lock name, so that it carries over a delete. */
  const highestEnded = new Map();
  const fences = new Map();
  world.on("step", ({ index, granted, ended }) => {
    for (const { order, fence } of ended) {
      for (const name of order.names) highestEnded.set(name, Math.max(fence, highestEnded.get(name) ?? 0));
    }
    for (const ticket of granted) {
      const { fence, token, order } = ticket;
      fences.set(token, fence);
      const passed = order.names.find((name) => fence <= highestEnded.get(name));
      if (passed) fail(`${nameOf(ticket)} has fence ${fence}, after ${highestEnded.get(passed)} on ${passed}.`);
      if (fence !== index) fail(`${nameOf(ticket)} was granted at index ${index} with fence ${fence}.`);
    }
  });
  world.on("told yes", (order, { token, fence }) => {
    if (fences.get(token) !== fence)
      fail(`${order.note} was told fence ${fence}, and the log says ${fences.get(token)}.`);
  });
}
