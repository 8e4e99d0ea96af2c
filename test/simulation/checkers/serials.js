import { nameOf } from "../ledger.js";

/** Calls back with the name of each lock whose serial an admin has reset, by `set_serial` or by deleting the lock. */
function onReset(world, reset) {
  world.on("step", ({ command, events }) => {
    for (const { type, name } of events) {
      if (type === "deleted" || (type === "context" && command?.set_serial !== undefined)) reset(name);
    }
  });
}

/** No lock is granted with a serial below that of an earlier grant which reaches its caller, before or afterwards. */
export function checkSerialsNeverFall({ world }) {
  const earlier = new Map();
  const delivered = new Set();
  /** By the token of a grant that has not been delivered so far, what would be wrong if it were. */
  const falls = new Map();
  const check = (token) =>
    delivered.has(token) && falls.has(token) && world.fail("serials-never-fall", falls.get(token));
  onReset(world, (name) => earlier.delete(name));
  world.on("told yes", (_, { token }) => delivered.add(token) && check(token));
  world.on("step", ({ granted }) => {
    for (const ticket of granted.filter(({ order }) => order.serial !== undefined)) {
      world.count("grants with a serial");
      for (const name of ticket.order.names) {
        const before = earlier.get(name) ?? [];
        for (const higher of before.filter(({ order }) => order.serial > ticket.order.serial)) {
          const [low, high] = [ticket, higher].map((each) => `serial ${each.order.serial} (${nameOf(each)})`);
          falls.set(higher.token, `${name} was granted with ${low} after ${high}.`);
          check(higher.token);
        }
        earlier.set(name, [...before, ticket]);
      }
    }
  });
}

/**
 * Of the grants of one lock with one serial, only one reaches a caller, whatever the log calls its ending. Another may
 * follow only a grant that had `retry` and did not succeed.
 */
export function checkOneRunAPeriod({ world }) {
  /** For each lock and serial, its grants in order. */
  const periods = new Map();
  const periodsOf = new Map();
  const runs = new Set();
  onReset(world, (name) => periods.delete(name));
  world.on("step", ({ granted }) => {
    for (const ticket of granted.filter(({ order }) => order.serial !== undefined)) {
      const { names, serial } = ticket.order;
      const lists = names.map((name) => {
        const ofLock = periods.get(name) ?? periods.set(name, new Map()).get(name);
        return ofLock.get(serial) ?? ofLock.set(serial, []).get(serial);
      });
      for (const list of lists) list.push(ticket);
      periodsOf.set(ticket.token, lists);
    }
  });
  world.on("told yes", (order, { token }) => {
    runs.add(token);
    for (const list of periodsOf.get(token) ?? []) {
      const ran = list.filter((ticket) => runs.has(ticket.token));
      if (ran.length > 1) world.count("periods retried");
      const last = ran.slice(0, -1).find((ticket) => !ticket.order.retry || ticket.result === "ok");
      if (last)
        world.fail("one-run-a-period", `Serial ${order.serial} ran as ${nameOf(ran.at(-1))}, after ${nameOf(last)}.`);
    }
  });
}
