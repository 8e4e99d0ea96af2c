// Server reflection. Its library costs memory and start-up time, and few nodes are ever asked, so it loads on first use.
import { createRequire } from "node:module";
import type { handleBidiStreamingCall, MethodDefinition, Server } from "@grpc/grpc-js";
import { FILE_DESCRIPTORS } from "../../protocol/generated/descriptors.js";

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
  const { ReflectionService } = require("@grpc/reflection") as typeof import("@grpc/reflection");
  const fileDescriptorProtos = FILE_DESCRIPTORS.map((text) => Buffer.from(text, "base64"));
  // The library takes its descriptors from whichever types it is given, and an enum needs no codec.
  const carrier = { format: "Protocol Buffer 3 EnumDescriptorProto" as const, type: {}, fileDescriptorProtos };
  const methods: ReflectionMethod[] = [];
  new ReflectionService({ all: carrier }).addToServer({
    addService(service, implementation) {
      for (const [name, definition] of Object.entries(service)) {
        methods.push({ definition, handle: implementation[name] as ReflectionMethod["handle"] });
      }
    },
  });
  return methods;
}
