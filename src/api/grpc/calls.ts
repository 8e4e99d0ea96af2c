// What every gRPC handler does: learn who calls, notice a hang-up, and turn an error into a status.
import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import * as grpc from "@grpc/grpc-js";
import { plainAddress } from "../../config/addresses.js";
import type { CallContext } from "../../node/gateway.js";
import { CleatError, ERROR_CODES } from "../../protocol/errors.js";
import { CLUSTER_HEADER } from "../../protocol/stream.js";
import { certificateProblem } from "../access/client-certificate.js";
import type { PolicyCaller } from "../access/policy-caller.js";
import { type Backend, toCallerError } from "../backend.js";
import { requireCluster } from "../cluster-check.js";

type ServerCall = Pick<grpc.ServerUnaryCall<unknown, unknown>, "metadata" | "getPeer" | "getAuthContext">;

/** A status message travels in a header, and some gRPC libraries refuse more than 8 KiB of those. */
const LONGEST_DETAILS = 600;

const PROBLEM_HEADER = "cleat-certificate-problem";

function clusterMetadata({ member }: Backend): grpc.Metadata {
  const metadata = new grpc.Metadata();
  if (member.clusterId !== undefined) metadata.set(CLUSTER_HEADER, member.clusterId);
  return metadata;
}

function toGrpcError(backend: Backend, error: unknown): grpc.StatusObject {
  const { code, reason, message } = toCallerError(error, backend.logger);
  const metadata = reason === "wrong_cluster" ? clusterMetadata(backend) : new grpc.Metadata();
  metadata.set("cleat-code", code);
  if (reason) metadata.set("cleat-reason", reason);
  const details = message.length > LONGEST_DETAILS ? `${message.slice(0, LONGEST_DETAILS).toWellFormed()}…` : message;
  return { code: ERROR_CODES[code].grpc, details, metadata };
}

function header({ metadata }: ServerCall, name: string): string | undefined {
  const values = metadata.get(name);
  return values.length === 0 ? undefined : values.join(",");
}

/** grpc-js hides the socket of a caller whose certificate is refused, so the reason is passed in as a header. */
export function noteCertificate(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
  const problem = certificateProblem(stream.session?.socket);
  if (problem !== undefined) headers[PROBLEM_HEADER] = encodeURIComponent(problem.toWellFormed());
  else delete headers[PROBLEM_HEADER];
}

async function identify(backend: Backend, call: ServerCall): Promise<PolicyCaller> {
  const named = header(call, CLUSTER_HEADER);
  if (named) requireCluster(backend.member, named);
  const problem = header(call, PROBLEM_HEADER);
  return backend.access.identify({
    // grpc-js joins the address and the port with a colon, and puts no brackets around IPv6.
    peer: plainAddress(call.getPeer().replace(/:\d+$/, "")),
    forwarded: header(call, "forwarded"),
    forwardedFor: header(call, "x-forwarded-for"),
    authorization: header(call, "authorization"),
    certificate: call.getAuthContext().sslPeerCertificate,
    certificateProblem: problem && decodeURIComponent(problem),
  });
}

/** `/cleat.v1.Locks/ReleaseClaim` is `release_claim`. */
function commandOf(path: string): string {
  const method = path.slice(path.lastIndexOf("/") + 1);
  return method.replace(/(?<=.)[A-Z]/g, "_$&").toLowerCase();
}

export function decode<Request>(path: string, read: () => Request): Request {
  try {
    return read();
  } catch (error) {
    if (error instanceof CleatError) throw error;
    throw new CleatError("invalid", `The message is not a well-formed request for ${path}.`);
  }
}

export function unary<Request, Reply>(
  backend: Backend,
  handle: (
    request: Request,
    context: CallContext & { readonly caller: PolicyCaller; readonly signal: AbortSignal },
  ) => Promise<Reply>,
): grpc.handleUnaryCall<Request, Reply> {
  return (call, callback) => {
    const hangUp = new AbortController();
    const abort = (): void => hangUp.abort();
    // grpc-js also emits this after a call has ended well, so the listener must be gone by then.
    call.once("cancelled", abort);
    const idempotencyKey = header(call, "idempotency-key");
    const turn = backend.overload.throttle.enter(commandOf(call.getPath()));
    (turn ? turn.then(() => identify(backend, call)) : identify(backend, call))
      .then((caller) => handle(call.request, { caller, signal: hangUp.signal, idempotencyKey }))
      .finally(() => call.off("cancelled", abort))
      .then(
        (reply) => callback(null, reply),
        // A hang-up is no fault of the node's, and there is nobody to tell.
        (error) => error === hangUp.signal.reason || callback(toGrpcError(backend, error)),
      );
  };
}

export type StreamingCall = ServerCall &
  Pick<grpc.ServerWritableStream<unknown, unknown>, "emit" | "cancelled" | "sendMetadata">;

export function failCall(backend: Backend, call: StreamingCall, error: unknown): void {
  call.emit("error", toGrpcError(backend, error));
}

/** `start` is not called for a caller who has hung up by the time that they are identified. */
export function streaming<Stream extends StreamingCall>(
  backend: Backend,
  start: (call: Stream, caller: PolicyCaller) => void | Promise<void>,
): (call: Stream) => void {
  const begin = (call: Stream): void => {
    identify(backend, call)
      .then((caller) => {
        if (call.cancelled) return;
        // These headers are the caller's only chance to learn the cluster's id, so the node must have joined one.
        requireCluster(backend.member, undefined);
        call.sendMetadata(clusterMetadata(backend));
        return start(call, caller);
      })
      .catch((error) => failCall(backend, call, error));
  };
  return (call) => backend.overload.newStreams.admit(() => call.cancelled || begin(call), call.getPeer());
}
