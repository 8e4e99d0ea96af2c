// Kufuli's service. It knows a holder by name alone, which is what a claim is for.
import type { Server } from "@grpc/grpc-js";
import type { KufuliConfig } from "../../config/node-config.js";
import type { CallContext } from "../../node/gateway.js";
import { CleatError, hasCode } from "../../protocol/errors.js";
import { API_SERVICE, type Request as KufuliRequest } from "../../protocol/generated/kufuli.js";
import type { Backend } from "../backend.js";
import { unary } from "./calls.js";

/** Each leaves out the other field, as Go leaves a default value off the wire. */
type KufuliResponse = { readonly success: true } | { readonly error: string };

export function addKufuliService(server: Server, backend: Backend, { waitMs, ttlMs }: KufuliConfig): void {
  const claimOf = (holder: string): object => ({ scope: "kufuli", holder });

  async function requestLock({ resource, serviceID }: KufuliRequest, context: CallContext): Promise<KufuliResponse> {
    const terms = { wait: `${waitMs}ms`, ttl: `${ttlMs}ms`, owner: serviceID || undefined };
    try {
      await backend.commands.run("acquire", { name: resource, claim: claimOf(serviceID), ...terms }, context);
      return { success: true };
    } catch (error) {
      return hasCode(error, "busy", "timeout")
        ? { error: "Error: timeout while trying to acquire lock" }
        : refuse(error);
    }
  }

  async function releaseLock({ resource, serviceID }: KufuliRequest, context: CallContext): Promise<KufuliResponse> {
    const notHeld = { error: `Error: Could not release resource ${resource}` };
    try {
      const reply = await backend.commands.run("release_claim", { name: resource, claim: claimOf(serviceID) }, context);
      return reply.released ? { success: true } : notHeld;
    } catch (error) {
      return hasCode(error, "not_found", "deleted", "token_paused") ? notHeld : refuse(error);
    }
  }

  server.addService(API_SERVICE, {
    RequestLock: unary(backend, requestLock),
    ReleaseLock: unary(backend, releaseLock),
  });
}

/** A refusal is an answer. An outage is a failed call, as it would be with Kufuli down: its outcome may be unknown. */
function refuse(error: unknown): KufuliResponse {
  if (!(error instanceof CleatError) || error.code === "unavailable") throw error;
  return { error: `Error: ${error.message}` };
}
