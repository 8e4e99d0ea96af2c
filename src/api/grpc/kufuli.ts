// Kufuli's service. It knows a holder by name alone, which is what a claim is for.
import { join } from "node:path";
import type { MethodDefinition, Server } from "@grpc/grpc-js";
import protobuf from "protobufjs";
import type { KufuliConfig } from "../../config/node-config.js";
import { CleatError, hasCode } from "../../protocol/errors.js";
import { PROTO_DIRECTORY } from "../../protocol/wire.js";
import type { Backend } from "../backend.js";
import type { CallContext } from "../commands.js";
import { unary } from "./calls.js";

export const KUFULI_PROTO = join(PROTO_DIRECTORY, "kufuli", "api.proto");

interface KufuliRequest {
  readonly resource: string;
  readonly serviceID: string;
}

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

  const root = protobuf.loadSync(KUFULI_PROTO);
  server.addService(
    { RequestLock: method(root, "RequestLock"), ReleaseLock: method(root, "ReleaseLock") },
    { RequestLock: unary(backend, requestLock), ReleaseLock: unary(backend, releaseLock) },
  );
}

/** A refusal is an answer. An outage is a failed call, as it would be with Kufuli down: its outcome may be unknown. */
function refuse(error: unknown): KufuliResponse {
  if (!(error instanceof CleatError) || error.code === "unavailable") throw error;
  return { error: `Error: ${error.message}` };
}

function method(root: protobuf.Root, name: string): MethodDefinition<object, object> {
  const [request, response] = [root.lookupType("api.Request"), root.lookupType("api.Response")];
  return {
    path: `/api.Api/${name}`,
    requestStream: false,
    responseStream: false,
    requestSerialize: (message) => Buffer.from(request.encode(message).finish()),
    requestDeserialize: (bytes) => request.decode(bytes),
    responseSerialize: (message) => Buffer.from(response.encode(message).finish()),
    responseDeserialize: (bytes) => response.decode(bytes),
  };
}
