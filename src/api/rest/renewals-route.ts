// Renews many grants in one request. For a client that speaks REST, this does the work of a lease.
import type { Caller } from "../../node/admission.js";
import { CleatError } from "../../protocol/errors.js";
import { REQUEST_LIMITS, tooLarge } from "../../protocol/limits.js";
import { integer, nullable, object, text, time, type ValueOf } from "../../protocol/shapes.js";
import type { Backend } from "../backend.js";
import { sendJson } from "./responses.js";
import type { Route } from "./route.js";

/** The figures of a grant that was renewed, or else the `error` that refused it. */
export const RENEWAL = object({
  remaining_ms: nullable(integer),
  expires_at: nullable(time),
  resources: nullable(integer),
  error: nullable(object({ code: text, detail: text })),
});
type RenewalReply = ValueOf<typeof RENEWAL>;

/** A policy that lets a caller acquire lets it keep a lease. It must be the same here, or it would suit only Node. */
function asLeaseHolder(caller: Caller): Caller {
  const { address, identity } = caller;
  const authorize: Caller["authorize"] = (_command, request) => caller.authorize("acquire", request);
  return { address, identity, authorize, maySee: () => false, commandsFor: () => [] };
}

function readGrants({ grants, ...others }: Record<string, unknown>): unknown[] {
  if (!Array.isArray(grants) || Object.keys(others).length > 0) {
    throw new CleatError("invalid", 'The body must be JSON such as {"grants": [{"name": "db", "token": "…"}]}.');
  }
  const most = REQUEST_LIMITS.renewalsPerRequest;
  if (grants.length > most) throw tooLarge(`grants is over the limit of ${most} items.`);
  return grants;
}

export function renewalsRoute({ commands }: Backend): Route {
  async function renew(grant: unknown, caller: Caller): Promise<RenewalReply> {
    try {
      // To choose a new lifetime is more than a lease can do, and takes the right to `renew`.
      if (Object.hasOwn(Object(grant) as object, "ttl"))
        throw new CleatError("invalid", "A renewal here takes no ttl.");
      const { remaining_ms, expires_at, resources } = await commands.run("renew", grant, { caller });
      return { remaining_ms, expires_at, resources, error: null };
    } catch (error) {
      // These speak of the node and not of the grant, so the whole request is to be sent to another.
      if (!(error instanceof CleatError) || error.code === "unavailable" || error.reason === "overloaded") throw error;
      const { code, message } = error;
      return { remaining_ms: null, expires_at: null, resources: null, error: { code, detail: message } };
    }
  }

  return {
    method: "POST",
    path: "/v1/renewals",
    command: "renew",
    async handle({ response, pairs, identify }) {
      const grants = readGrants(Object.fromEntries(await pairs()));
      const caller = asLeaseHolder(await identify());
      sendJson(response, { renewals: await Promise.all(grants.map((grant) => renew(grant, caller))) });
    },
  };
}
