// gRPC clients made from the published .proto files alone, as a user in another language would make them.
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { protoPath as healthProto } from "grpc-health-check";

export const PROTO = fileURLToPath(new URL("../../proto/", import.meta.url));
const files = [`${PROTO}cleat/v1/cleat.proto`, `${PROTO}kufuli/api.proto`, healthProto];
const packages = grpc.loadPackageDefinition(
  loadSync(files, { keepCase: true, longs: Number, enums: String, defaults: true }),
);
const SERVICES = [packages.cleat.v1.Locks, packages.cleat.v1.Cluster, packages.api.Api, packages.grpc.health.v1.Health];

/** Gives `call(method, request, metadata)` for unary methods, `open(...)` for streams, and `close()`. */
export function grpcClient(endpoint, tls) {
  const pem = (text) => (text ? Buffer.from(text) : null);
  const credentials = tls
    ? grpc.credentials.createSsl(pem(tls.ca), pem(tls.key), pem(tls.cert))
    : grpc.credentials.createInsecure();
  const options = { "grpc.enable_http_proxy": 0, "grpc.use_local_subchannel_pool": 1 };
  const channel = new grpc.Channel(endpoint, credentials, options);
  const stubs = SERVICES.map((Service) => new Service(endpoint, credentials, { channelOverride: channel }));
  const start = (method, ...args) => stubs.find((stub) => method in stub)[method](...args);
  const metadataOf = (pairs = {}) => grpc.Metadata.fromHttp2Headers(pairs);
  return {
    stubs,
    /** The promise also has `cancel()`. */
    call(method, request = {}, metadata) {
      let call;
      const reply = new Promise((resolve, reject) => {
        call = start(method, request, metadataOf(metadata), (error, value) => (error ? reject(error) : resolve(value)));
      });
      return Object.assign(reply, { cancel: () => call.cancel() });
    },
    /** The stream also has `messages`, and `failure` once it has failed. */
    open(method, request, metadata) {
      const stream = start(method, ...(request ? [request] : []), metadataOf(metadata));
      stream.messages = [];
      stream.on("data", (message) => stream.messages.push(message));
      return stream.on("error", (error) => (stream.failure = error));
    },
    close: () => channel.close(),
  };
}

/** The `cleat-code` of a failed call, or "ok". */
export function codeOf(call) {
  return call.then(
    () => "ok",
    (error) => error.metadata?.get("cleat-code")[0] ?? `gRPC status ${error.code}: ${error.details}`,
  );
}
