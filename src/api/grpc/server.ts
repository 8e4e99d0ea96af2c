import type { Socket } from "node:net";
import * as grpc from "@grpc/grpc-js";
import { HealthImplementation } from "grpc-health-check";
import type { KufuliConfig } from "../../config/node-config.js";
import { spreadBursts, type StreamHandler } from "../../overload/call-bursts.js";
import { SMALL_REQUEST_BYTES } from "../../overload/request-throttle.js";
import { COMMAND_NAMES } from "../../protocol/commands.js";
import { CONNECTION_LIMITS, REQUEST_LIMITS } from "../../protocol/limits.js";
import type { LockEvent } from "../../protocol/replies.js";
import { validate } from "../../protocol/validate.js";
import { CLUSTER_SERVICE, LOCKS_SERVICE, rpcName } from "../../protocol/wire.js";
import { systemClock } from "../../runtime/clock.js";
import type { Backend } from "../backend.js";
import { type MemberRequestName, NO_KEYS } from "../membership.js";
import { startWatching } from "../watching.js";
import { decode, failCall, noteCertificate, streaming, unary } from "./calls.js";
import { type CommandStream, serveCommandStream } from "./command-stream.js";
import { http2ServerOf, interceptRequests, isGrpc } from "./http2-server.js";
import { Keepalive } from "./keepalive.js";
import { addKufuliService } from "./kufuli.js";
import { addReflection } from "./reflection.js";

const OPTIONS = {
  "grpc.max_receive_message_length": REQUEST_LIMITS.requestBytes,
  "grpc.max_concurrent_streams": CONNECTION_LIMITS.grpcCalls,
  "grpc-node.max_session_memory": CONNECTION_LIMITS.grpcMemoryMegabytes,
  "grpc.enable_channelz": 0,
};

const HEALTH_NAMES = ["", "cleat.v1.Locks", "cleat.v1.Cluster", "api.Api"];
const HEALTH_INTERVAL_MS = 200;

export interface GrpcApi {
  readonly accept: (socket: Socket) => void;
  /** Reports ill health from now on. */
  readonly stopHealth: () => void;
  /** Asks callers to start their next calls elsewhere. */
  drain(): void;
  close(): void;
}

export function createGrpcApi(backend: Backend, kufuli: KufuliConfig, notGrpc: StreamHandler): GrpcApi {
  const server = new grpc.Server(OPTIONS);
  addLocksService(server, backend);
  server.addService(CLUSTER_SERVICE, clusterHandlers(backend));
  addKufuliService(server, backend, kufuli);
  addReflection(server);
  const stopHealth = addHealthService(server, backend);
  // The listener has done any TLS already, and grpc-js finds the caller's certificate on the socket.
  const injector = server.createConnectionInjector(grpc.ServerCredentials.createInsecure());
  const http2 = http2ServerOf(server);
  // A proxy may send REST and gRPC over one connection, and grpc-js would refuse the first.
  interceptRequests(http2, (serveGrpc) =>
    spreadBursts(backend.overload.slicer.input, (stream, headers) => {
      if (!isGrpc(headers)) return notGrpc(stream, headers);
      noteCertificate(stream, headers);
      serveGrpc(stream, headers);
    }),
  );
  const keepalive = new Keepalive(systemClock);
  http2.on("session", (session) => keepalive.watch(session));
  return {
    accept: (socket) => injector.injectConnection(socket),
    stopHealth,
    drain: () => injector.destroy(),
    close: () => server.forceShutdown(),
  };
}

function addLocksService(server: grpc.Server, backend: Backend): void {
  const handlers: grpc.UntypedServiceImplementation = {
    Stream: streaming<CommandStream>(backend, (call, caller) => serveCommandStream(backend, call, caller)),
    Watch: streaming<grpc.ServerWritableStream<unknown, { events: LockEvent[] }>>(backend, (call, caller) => {
      const { resume, close } = startWatching(backend, caller, call.request, {
        // A stream of objects queues 16 before it pushes back, and a batch can be large.
        send: (events) =>
          call.write({ events }, () => call.writableLength === 0 && resume()) && call.writableLength < 2,
        fail: (error) => failCall(backend, call, error),
      });
      call.once("cancelled", close);
    }),
  };
  // A request is decoded only when its turn comes.
  const asIs = (bytes: Buffer): Buffer => bytes;
  const stream = { ...LOCKS_SERVICE.Stream, requestDeserialize: asIs, responseSerialize: asIs };
  const service: Record<string, grpc.ServiceDefinition[string]> = { ...LOCKS_SERVICE, Stream: stream };
  for (const command of COMMAND_NAMES) {
    const method = LOCKS_SERVICE[rpcName(command)];
    service[rpcName(command)] = { ...method, requestDeserialize: asIs };
    handlers[rpcName(command)] = unary(backend, async (bytes: Buffer, context) => {
      if (bytes.length > SMALL_REQUEST_BYTES) await backend.overload.throttle.enterLarge();
      const request = decode<unknown>(method.path, () => method.requestDeserialize(bytes));
      return backend.commands.run(command, request, context);
    });
  }
  server.addService(service, handlers);
}

function clusterHandlers(backend: Backend): grpc.UntypedServiceImplementation {
  const change = (kind: MemberRequestName): grpc.handleUnaryCall<unknown, unknown> =>
    unary(backend, (input, { caller }) => backend.membership.change(kind, input, caller));
  // It asks for no credentials: a caller needs the cluster's id from here before it can sign anything.
  const status: grpc.handleUnaryCall<unknown, unknown> = (_call, callback) => callback(null, backend.status());
  return {
    Status: status,
    AddMember: change("add"),
    UpdateMember: change("update"),
    RemoveMember: change("remove"),
    TransferLeadership: change("transfer"),
    Verify: unary(backend, (input, { caller, signal }) => backend.membership.verify(input, caller, signal)),
    Backup: streaming<grpc.ServerWritableStream<unknown, { data: Buffer }>>(backend, async (call, caller) => {
      validate("backup", NO_KEYS, call.request);
      const hangUp = new AbortController();
      call.once("cancelled", () => hangUp.abort());
      const write = (data: Buffer, written: () => void): void => void call.write({ data }, written);
      await backend.backups.send({ caller, signal: hangUp.signal, write });
      call.end();
    }),
  };
}

/** Serving means that this member hears from a leader and has a state. Returns a function that ends that for good. */
function addHealthService(server: grpc.Server, { member }: Backend): () => void {
  const health = new HealthImplementation();
  let wasServing: boolean | undefined;
  const report = (isServing: boolean): void => {
    if (isServing === wasServing) return;
    wasServing = isServing;
    for (const name of HEALTH_NAMES) health.setStatus(name, isServing ? "SERVING" : "NOT_SERVING");
  };
  const check = (): void => report(member.isCurrent);
  const timer = setInterval(check, HEALTH_INTERVAL_MS).unref();
  check();
  health.addToServer(server);
  return () => {
    clearInterval(timer);
    report(false);
  };
}
