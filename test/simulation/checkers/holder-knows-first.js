import { nameOf } from "../ledger.js";

/** These rely on the fence alone. */
const FORCED_ENDS = new Set(["invalidated", "stolen"]);

/** From the moment that the cluster ends a grant, and so could pass it on, its holder no longer believes in it. */
export function checkHolderKnowsFirst({ world }) {
  const beliefs = new Map();
  const ended = new Map();
  const check = (token) => {
    const ticket = ended.get(token);
    if (!ticket || FORCED_ENDS.has(ticket.end) || !beliefs.has(token)) return;
    if (ticket.end === "expired") world.count("expiries checked against their holders");
    if (beliefs.get(token)())
      world.fail("holder-knows-first", `${nameOf(ticket)} is ${ticket.end}, and its holder believes in it.`);
  };
  world.on("told yes", (_, { token }, believes) => {
    beliefs.set(token, believes);
    check(token);
  });
  world.on("step", (step) => {
    for (const ticket of step.ended) {
      ended.set(ticket.token, ticket);
      check(ticket.token);
    }
  });
}
