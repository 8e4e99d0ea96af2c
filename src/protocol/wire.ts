// The gRPC services, with codecs that take and give the plain shapes of requests, replies and stream batches.
import type { MethodDefinition } from "@grpc/grpc-js";
import type { CommandName } from "./commands.js";
import { readReplyBatch, readRequestBatch, writeReplyBatch, writeRequestBatch } from "./protobuf/batches.js";
import { codecOf, root } from "./protobuf/codecs.js";
import { Reader } from "./protobuf/reader.js";
import { Writer } from "./protobuf/writer.js";
import type { ReplyBatch, RequestBatch } from "./stream.js";

export { PROTO_DIRECTORY } from "./protobuf/codecs.js";

type Method = MethodDefinition<unknown, unknown>;
type PascalCase<Word> = Word extends `${infer A}_${infer B}`
  ? `${Capitalize<A>}${PascalCase<B>}`
  : Capitalize<Word & string>;

export function rpcName<Name extends CommandName>(command: Name): PascalCase<Name> {
  return command.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase()) as PascalCase<Name>;
}

const writer = new Writer();

function service<Rpc extends string>(name: string): Record<Rpc, Method> {
  const methods = root.lookupService(`cleat.v1.${name}`).methodsArray.map((method): [string, Method] => {
    const { requestType, responseType } = method;
    const definition: Method = {
      path: `/cleat.v1.${name}/${method.name}`,
      requestStream: method.requestStream ?? false,
      responseStream: method.responseStream ?? false,
      requestSerialize: (request) => writer.collect(codecOf(requestType, "request").write, request),
      requestDeserialize: (bytes) => codecOf(requestType, "request").read(new Reader(bytes), bytes.length),
      responseSerialize: (reply) => writer.collect(codecOf(responseType, "reply").write, reply),
      responseDeserialize: (bytes) => codecOf(responseType, "reply").read(new Reader(bytes), bytes.length),
    };
    return [method.name, definition];
  });
  return Object.fromEntries(methods) as Record<Rpc, Method>;
}

const STREAM: MethodDefinition<RequestBatch, ReplyBatch> = {
  path: "/cleat.v1.Locks/Stream",
  requestStream: true,
  responseStream: true,
  requestSerialize: (batch) => writer.collect(writeRequestBatch, batch),
  requestDeserialize: (bytes) => readRequestBatch(new Reader(bytes), bytes.length),
  responseSerialize: (batch) => writer.collect(writeReplyBatch, batch),
  responseDeserialize: (bytes) => readReplyBatch(new Reader(bytes), bytes.length),
};

export const LOCKS_SERVICE = { ...service<PascalCase<CommandName> | "Watch">("Locks"), Stream: STREAM };

export type ClusterRpc =
  "Status" | "AddMember" | "UpdateMember" | "RemoveMember" | "TransferLeadership" | "Verify" | "Backup";
export const CLUSTER_SERVICE = service<ClusterRpc>("Cluster");
