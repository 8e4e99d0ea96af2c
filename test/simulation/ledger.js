import { applyEntry } from "../../dist/statemachine/apply.js";
import { decodeEntry } from "../../dist/statemachine/encoding.js";
import { State } from "../../dist/statemachine/state.js";

const ignore = () => undefined;
const ENDS = new Set(["released", "expired", "invalidated", "stolen", "cancelled", "left"]);

/** A state machine that never restarts and has no callers. */
export function newReferenceState(event = ignore) {
  return new State({ event, ticketChanged: ignore, waited: ignore });
}

/**
 * The one true history. Each run of the log is applied here the moment that any node first applies it, and each index
 * is announced as a `step`: its command, and which tickets it queued, granted and ended. It judges only that each is of an order.
 */
export class Ledger {
  runs = [];
  /** The last index applied. */
  index = 0;
  /** The live tickets, by token. What each asks for is in its `order`, as its caller wrote it. */
  tickets = new Map();
  #world;
  #orders = new Map();
  #ends = new Map();
  /** Each event, as a watcher is to see it. The first has seq 1. */
  events = [];
  #announced = 0;
  #state = newReferenceState((type, lock, ticket, report) => {
    this.events.push({ type, name: lock.name, id: ticket?.id ?? null, owner: ticket?.owner ?? null });
    if (ENDS.has(type)) this.#ends.set(ticket.token, { end: type, result: report?.result });
  });

  constructor(world) {
    this.#world = world;
    world.on("ordered", (order) => this.#orders.set(order.note, order));
    const progress = { stamped: () => this.#step(), applied: (...call) => this.#step(...call) };
    world.on("applying", (_, run) => {
      if (run.firstIndex <= this.index) return;
      this.runs.push(run);
      this.index = run.firstIndex - 1;
      const [entry, versionBefore] = [decodeEntry(run.data), this.#state.rulesVersion];
      applyEntry(this.#state, run.firstIndex, entry, progress);
      if (versionBefore === 1 && this.#state.rulesVersion === 2 && this.tickets.size > 0)
        world.count("upgrades under load");
      if (this.#state.chores.size > 0) world.count("entries that left work over");
      if (entry[4]?.kind === "verdict") world.emit("verdict", entry[4]);
    });
  }

  #step(client, command, outcome) {
    const world = this.#world;
    const live = this.#state.tickets;
    const step = { index: ++this.index, client, command, outcome, created: [], granted: [], ended: [] };
    step.events = this.events.slice(this.#announced);
    this.#announced = this.events.length;
    for (const ticket of this.tickets.values()) {
      if (live.get(ticket.token)?.id === ticket.id) continue;
      Object.assign(ticket, this.#ends.get(ticket.token));
      this.tickets.delete(ticket.token);
      step.ended.push(ticket);
      world.count(ticket.fence ? `grants ${ticket.end}` : "waiters that left");
    }
    if (outcome?.error?.reason === "state_full") world.count("commands refused at the budget");
    for (const { token, id, note, status, fence, slots, locks } of live.values()) {
      let ticket = this.tickets.get(token);
      if (!ticket) {
        ticket = { token, id, order: this.#orders.get(note), fence: 0, slots: undefined, end: undefined };
        if (!ticket.order || `${ticket.order.names}` !== `${locks.map(({ name }) => name)}`) {
          return world.fail(
            "exact-text",
            `Ticket ${id} has a name or a note that no caller gave: ${JSON.stringify(note)}.`,
          );
        }
        this.tickets.set(token, ticket);
        step.created.push(ticket);
      }
      if (status !== "held" || ticket.fence !== 0) continue;
      ticket.fence = fence;
      ticket.slots = slots?.map((ofLock) => [...ofLock]);
      step.granted.push(ticket);
      world.count(id === step.index ? "grants at once" : "grants to waiters");
    }
    world.trace?.(describe(step, this.#state.now));
    world.emit("step", step);
  }
}

function describe({ index, client, command, outcome, created, granted, ended }, stamp) {
  const what = command
    ? `${client.slice(0, 6)} ${JSON.stringify(command)} ${outcome.error?.message ?? "ok"}`
    : `stamp ${stamp}`;
  const effects = [
    ...ended.map((ticket) => `${nameOf(ticket)} ${ticket.end}`),
    ...created.map((ticket) => `${nameOf(ticket)} created`),
    ...granted.map((ticket) => `${nameOf(ticket)} granted`),
  ];
  return `LOG ${index} ${[what, ...effects].join("; ")}`;
}

export function nameOf({ id, order }) {
  return `ticket ${id} of ${order.note}`;
}
