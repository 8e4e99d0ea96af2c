// The gRPC services. Their codecs take and give the plain shapes of requests, replies and stream batches.
import type { MethodDefinition } from "@grpc/grpc-js";
import type { CommandName } from "./commands.js";
import * as generated from "./generated/cleat.js";
import { Reader } from "./protobuf/reader.js";
import { emptyRequestBatch, readRequestFields } from "./protobuf/request-batch.js";
import type { ReplyBatch, RequestBatch } from "./stream.js";

type PascalCase<Word> = Word extends `${infer A}_${infer B}`
  ? `${Capitalize<A>}${PascalCase<B>}`
  : Capitalize<Word & string>;

export function rpcName<Name extends CommandName>(command: Name): PascalCase<Name> {
  return command.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase()) as PascalCase<Name>;
}

export const { CLUSTER_SERVICE } = generated;
export type ClusterRpc = keyof typeof CLUSTER_SERVICE;

/** protobuf has only text where the table of commands has a choice of words, so the stream's own types are narrower. */
const STREAM: MethodDefinition<RequestBatch, ReplyBatch> = {
  ...(generated.LOCKS_SERVICE.Stream as object as MethodDefinition<RequestBatch, ReplyBatch>),
  requestDeserialize: (bytes) => readRequestFields(new Reader(bytes), bytes.length, emptyRequestBatch()),
};

export const LOCKS_SERVICE = { ...generated.LOCKS_SERVICE, Stream: STREAM };
