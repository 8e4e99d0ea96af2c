import { nameOf } from "../ledger.js";

/** Nothing is granted under a freeze, except at its `min_priority` or above. */
export function checkFreezes({ world }) {
  const least = new Map();
  world.on("step", ({ command, events, granted }) => {
    for (const { type, name } of events) {
      if (type === "thawed") least.delete(name);
      if (type !== "frozen") continue;
      least.set(name, command.min_priority ?? Infinity);
      world.count("freezes");
    }
    for (const ticket of granted) {
      const { names, priority = 0 } = ticket.order;
      for (const [prefix, minPriority] of least) {
        if (!names.some((name) => name.startsWith(prefix))) continue;
        if (priority >= minPriority) world.count("grants through a freeze");
        else world.fail("freezes", `${nameOf(ticket)} was granted under the freeze of "${prefix}".`);
      }
    }
  });
}

/** No lock has two grants under one `as`, and no waiter with `supersede` stays beside one that it must give way to. */
export function checkOnlyOneStays({ world, ledger }) {
  const namesOf = ({ order }) => `${order.names.toSorted()}`;
  const newness = (a, b) => (a.order.serial ?? -1) - (b.order.serial ?? -1) || a.id - b.id;
  world.on("step", ({ created, granted }) => {
    if (created.length + granted.length === 0) return;
    const live = [...ledger.tickets.values()];
    for (const ticket of granted.filter(({ order }) => order.as)) {
      const twin = live.find((other) => other !== ticket && other.order.as === ticket.order.as);
      if (twin) world.fail("only-one-stays", `${nameOf(ticket)} was granted, and ${nameOf(twin)} stays.`);
    }
    const rivals = live.filter(({ fence, order }) => fence === 0 && order.supersede);
    for (const older of rivals) {
      const beats = (other) => newness(other, older) > 0 && (other.order.priority ?? 0) >= (older.order.priority ?? 0);
      const newer = rivals.find((other) => namesOf(other) === namesOf(older) && beats(other));
      if (newer) world.fail("only-one-stays", `${nameOf(older)} has not given way to ${nameOf(newer)}.`);
    }
  });
}
