// Server reflection. Its descriptors cost memory and start-up time, and few nodes are ever asked, so they load on first use.
import { createRequire } from "node:module";
import { join } from "node:path";
import type { handleBidiStreamingCall, MethodDefinition, Server } from "@grpc/grpc-js";
import type { MessageTypeDefinition } from "@grpc/proto-loader";
import { protoPath as HEALTH_PROTO } from "grpc-health-check";
import type { Type } from "protobufjs";
import { PROTO_DIRECTORY } from "../../protocol/wire.js";
import { completeDescriptor, type FileDescriptor } from "./descriptors.js";
import { KUFULI_PROTO } from "./kufuli.js";

const PATHS = ["v1", "v1alpha"].map((version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`);

interface ReflectionMethod {
  readonly definition: MethodDefinition<unknown, unknown>;
  readonly handle: handleBidiStreamingCall<unknown, unknown>;
}

export function addReflection(server: Server): void {
  let methods: ReflectionMethod[] | undefined;
  for (const path of PATHS) {
    const method = (): ReflectionMethod => {
      const found = (methods ??= loadMethods()).find(({ definition }) => definition.path === path);
      if (!found) throw new Error(`@grpc/reflection no longer serves ${path}`);
      return found;
    };
    const handle: ReflectionMethod["handle"] = (call) => {
      method().handle(call);
      // The library answers every question at once, whether or not the caller reads the answers.
      call.on("data", () => call.writableNeedDrain && call.pause()).on("drain", () => call.resume());
    };
    const encode = (reply: unknown): Buffer => method().definition.responseSerialize(reply);
    server.register(path, handle, encode, (bytes) => method().definition.requestDeserialize(bytes), "bidi");
  }
}

function loadMethods(): ReflectionMethod[] {
  // grpc-js needs its decoder at once, so this cannot be an import().
  const require = createRequire(import.meta.url);
  const { loadSync } = require("@grpc/proto-loader") as typeof import("@grpc/proto-loader");
  const { ReflectionService } = require("@grpc/reflection") as typeof import("@grpc/reflection");
  const { FileDescriptorProto } = require("protobufjs/ext/descriptor") as { FileDescriptorProto: Type };
  const files = [join(PROTO_DIRECTORY, "cleat", "v1", "cleat.proto"), KUFULI_PROTO, HEALTH_PROTO];
  const definition = loadSync(files, { keepCase: true });
  // Every type carries the descriptors of all the files, so one is enough.
  const carrier = definition["cleat.v1.Empty"] as MessageTypeDefinition<object, object>;
  const fileDescriptorProtos = carrier.fileDescriptorProtos.map((bytes) => {
    const file = FileDescriptorProto.decode(bytes);
    completeDescriptor(file as unknown as FileDescriptor);
    return Buffer.from(FileDescriptorProto.encode(file).finish());
  });
  const methods: ReflectionMethod[] = [];
  new ReflectionService({ all: { ...carrier, fileDescriptorProtos } }).addToServer({
    addService(service, implementation) {
      for (const [name, definition] of Object.entries(service)) {
        methods.push({ definition, handle: implementation[name] as ReflectionMethod["handle"] });
      }
    },
  });
  return methods;
}
