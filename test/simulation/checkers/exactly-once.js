import { nameOf } from "../ledger.js";

/** Answers that mean "no". After any other failure the outcome may be unknown, and is tidied up in the background. */
const REFUSALS = new Set(["busy", "timeout", "superseded", "deadlock", "not_found", "deleted"]);

/** A command takes effect once however often it is in the log, and a caller who is told "no" holds nothing. */
export function checkExactlyOnce({ world, ledger }) {
  const fail = (message) => world.fail("exactly-once", message);
  const seen = new Set();
  const made = new Set();
  const refused = new Map();
  const delivered = new Set();

  world.on("step", ({ index, client, command, outcome, created, granted, ended }) => {
    // A command that was put off has not been tried yet.
    if (command && outcome.error?.code !== "unavailable") {
      const identity = `${client} ${command.seq}`;
      if (seen.has(identity)) {
        world.count("commands repeated in the log");
        if (created.length + granted.length + ended.length > 0)
          fail(`The repeated ${command.op} at index ${index} took effect.`);
      }
      seen.add(identity);
    }
    for (const ticket of created) {
      const identity = ticket.order.isKeyed ? ticket.order : ticket.token;
      if (made.has(identity)) fail(`${nameOf(ticket)} is the second for one request.`);
      made.add(identity);
    }
    for (const ticket of granted) {
      if (refused.has(ticket.order))
        fail(`${nameOf(ticket)} was granted after its caller was told ${refused.get(ticket.order)}.`);
    }
  });

  world.on("told yes", (_, { token }) => delivered.add(token));
  world.on("told no", (order, code) => {
    // Another request under the same `as` may still be on its way.
    if (order.as) return;
    if (!REFUSALS.has(code) && !(order.isKeyed && code === "lost")) return;
    refused.set(order, code);
    const held = [...ledger.tickets.values()].find((ticket) => ticket.order === order && ticket.fence > 0);
    if (held) fail(`${nameOf(held)} is held, and its caller was told ${code}.`);
  });

  world.on("left over", (ticket) => {
    if (!ticket.order.caller.process.isAlive) return;
    fail(
      `${nameOf(ticket)} stays, though its caller ${delivered.has(ticket.token) ? "let go of it" : "never got it"}.`,
    );
  });
}
