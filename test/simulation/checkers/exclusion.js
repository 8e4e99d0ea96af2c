import { nameOf } from "../ledger.js";
import { resourcesOf } from "../workload/orders.js";

/** Live grants never conflict, never take more than a lock has, and never share a slot. */
export function checkExclusion({ world }) {
  /** Each live grant, with the resources that it takes: none if it is shared. */
  const live = new Map();
  world.on("step", ({ command, outcome, granted, ended }) => {
    for (const ticket of ended) live.delete(ticket);
    for (const ticket of granted) live.set(ticket, ticket.order.mode === "shared" ? 0 : ticket.order.resources);
    const isDowngrade = command?.op === "downgrade" && !outcome.error;
    const downgraded = isDowngrade ? [...live.keys()].filter(({ token }) => token === command.token) : [];
    for (const ticket of downgraded) live.set(ticket, 0);
    for (const ticket of [...granted, ...downgraded]) for (const name of ticket.order.names) check(name);
  });

  function check(name) {
    const holders = [...live.keys()].filter(({ order }) => order.names.includes(name));
    const exclusive = holders.filter((holder) => live.get(holder) > 0);
    const fail = (problem) => world.fail("exclusion", `${name} ${problem}: ${holders.map(nameOf).join(", ")}.`);
    if (exclusive.length > 0 && exclusive.length < holders.length) return fail("is held both shared and exclusively");
    const taken = exclusive.reduce((sum, holder) => sum + live.get(holder), 0);
    if (taken > resourcesOf(name)) return fail(`has ${taken} of its ${resourcesOf(name)} resources taken`);
    const slots = exclusive.flatMap(({ order, slots }) => slots?.[order.names.indexOf(name)] ?? [0]);
    if (new Set(slots.filter((slot) => slot < resourcesOf(name))).size !== taken) fail(`has the slots ${slots} taken`);
  }
}
