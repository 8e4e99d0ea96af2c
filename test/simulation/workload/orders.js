/** The locks that callers compete for, with their resources. Any other name is one caller's own, and has 1. */
export const RESOURCES = { a: 1, b: 1, cron: 1, pool: 3 };

const PERIOD_MS = 700;

const LONG = `jobs/${"x".repeat(64)}`;
/** Locks of one resource. An encoding might take one for another, or sort them in another order than the disk does. */
const ODD_NAMES = [LONG, `\ufeff${LONG}`, `\ufeff${LONG}`, "\ufeffa", "\u{1f512}", "\uffff", "a\0"];
const ODD_NOTES = [`\ufeff${LONG}`, "\ufeff", "é\u{1f512}\r\n"];

/** Until every member is upgraded, odd text may be refused. */
export const isExcused = ({ code, reason }) => code !== "invalid" || reason === "needs_upgrade";

export const resourcesOf = (name) => RESOURCES[name] ?? 1;

/** One caller's wish for a grant. Its `note` is unique, and lets the checkers trace tickets in the log back to it. */
export function newOrder(world, caller, terms) {
  const note = `${terms.oddNote ?? ""}${caller.name}#${++caller.orderCount}`;
  const order = { mode: "exclusive", resources: 1, ...terms, caller, note };
  world.trace?.(`${order.note} asks for ${JSON.stringify(terms)}`);
  world.emit("ordered", order);
  return order;
}

/** `now` is the caller's own clock, from which it makes its serials. */
export function drawTerms(random, now) {
  const terms = drawLocks(random);
  const priority = random.chance(0.2) ? random.pick([-1, 1, 1, 2]) : undefined;
  switch (random.weighted({ plain: 10, period: 3, pipeline: 2, newest: 1 })) {
    case "period":
      return {
        names: ["cron"],
        waitMs: terms.waitMs,
        priority,
        serial: Math.floor(now / PERIOD_MS),
        retry: random.chance(0.4),
      };
    case "pipeline": {
      const serial = Math.max(0, Math.floor(now / 50) - random.integer(0, 6));
      const names = random.pick([["a"], ["a"], ["a", "b"]]);
      return { names, waitMs: terms.waitMs, priority, serial, supersede: random.chance(0.5) };
    }
    case "newest":
      return { ...terms, priority, supersede: true };
    default:
      return { ...terms, priority };
  }
}

function drawLocks(random) {
  const waitMs = random.pick([0, random.integer(20, 600), random.integer(200, 2000), Infinity]);
  const mode = random.chance(0.3) ? "shared" : "exclusive";
  switch (random.weighted({ one: 5, semaphore: 2, several: 2, odd: 1.5 })) {
    case "odd":
      return { names: [random.pick(ODD_NAMES)], mode, waitMs, oddNote: random.pick([undefined, ...ODD_NOTES]) };
    case "one":
      return { names: [random.pick(["a", "a", "b"])], mode, waitMs };
    case "semaphore":
      return { names: ["pool"], resources: random.integer(1, RESOURCES.pool), waitMs };
    default:
      return {
        names: random.pick([
          ["a", "b"],
          ["b", "a"],
          ["pool", "a"],
        ]),
        mode,
        waitMs,
      };
  }
}

/** The keys of an acquire that are spelled alike in the library and in a request. */
export function keysOf({ mode, resources, note, priority, supersede, serial, retry, as }) {
  return { ...(mode === "shared" ? { mode } : { resources }), note, priority, supersede, serial, retry, as };
}
