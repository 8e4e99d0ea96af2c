// The gRPC services, with codecs that take and give the plain shapes of requests, replies and stream batches.
import type { MethodDefinition } from "@grpc/grpc-js";
import protobuf from "protobufjs";
import { CleatError, type Refusal } from "./errors.js";
import { REQUEST_LIMITS } from "./limits.js";
import { type Plain, plainConverter, root, toMessage, toNumber } from "./protobuf.js";
import type { Standing } from "./replies.js";
import type { CommandName, StreamCommandName } from "./requests.js";
import type { ReplyBatch, RequestBatch, StreamAnswer, StreamCall } from "./stream.js";

export { PROTO_DIRECTORY } from "./protobuf.js";

type Method = MethodDefinition<unknown, unknown>;
type PascalCase<Word> = Word extends `${infer A}_${infer B}`
  ? `${Capitalize<A>}${PascalCase<B>}`
  : Capitalize<Word & string>;

export function rpcName<Name extends CommandName>(command: Name): PascalCase<Name> {
  return command.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase()) as PascalCase<Name>;
}

const typeNamed = (name: string): protobuf.Type => root.lookupType(`cleat.v1.${name}`);
const encode = (type: protobuf.Type, message: object): Buffer => type.encode(message).finish() as Buffer;

/** A command line uses few of the messages, and should not pay at start-up for the rest. */
function lazyConverter(type: () => protobuf.Type, kind: "request" | "reply"): (message: unknown) => Plain {
  let convert: ((message: unknown) => Plain) | undefined;
  return (message) => (convert ??= plainConverter(type(), kind))(message);
}

function service<Rpc extends string>(name: string): Record<Rpc, Method> {
  const methods = root.lookupService(`cleat.v1.${name}`).methodsArray.map((method): [string, Method] => {
    const [request, response] = [typeNamed(method.requestType), typeNamed(method.responseType)];
    const [toRequest, toReply] = [lazyConverter(() => request, "request"), lazyConverter(() => response, "reply")];
    const definition: Method = {
      path: `/cleat.v1.${name}/${method.name}`,
      requestStream: method.requestStream ?? false,
      responseStream: method.responseStream ?? false,
      requestSerialize: (plain) => encode(request, toMessage(plain)),
      requestDeserialize: (bytes) => toRequest(request.decode(bytes)),
      responseSerialize: (plain) => encode(response, toMessage(plain)),
      responseDeserialize: (bytes) => toReply(response.decode(bytes)),
    };
    return [method.name, definition];
  });
  return Object.fromEntries(methods) as Record<Rpc, Method>;
}

/** A converter for each case of a message's `oneof`. */
function casesOf(name: string, kind: "request" | "reply"): Map<string, (message: unknown) => Plain> {
  const cases = typeNamed(name).fieldsArray.filter((field) => field.partOf);
  return new Map(cases.map((field) => [field.name, lazyConverter(() => typeNamed(field.type), kind)]));
}

const [requestBatch, replyBatch] = [typeNamed("RequestBatch"), typeNamed("ReplyBatch")];
const [commands, results] = [casesOf("Call", "request"), casesOf("Answer", "reply")];
const toStanding = lazyConverter(() => typeNamed("Standing"), "reply");

/** A decoded message owns only the fields that were sent, which is far quicker to ask than its `oneof` getter. */
function chosenCase(message: Plain): string {
  return Object.keys(message).findLast((key) => key !== "seq") ?? "";
}

function decodeCall(message: Plain): StreamCall {
  const command = chosenCase(message);
  const input = commands.get(command)?.(message[command]);
  return { seq: toNumber(message.seq), command: input && (command as StreamCommandName), input };
}

/** Counts without decoding, which would take longer than a node can spare. An empty call takes two bytes. */
function checkCallCount(bytes: Buffer): void {
  const { callsPerBatch } = REQUEST_LIMITS;
  if (bytes.length <= 2 * callsPerBatch) return;
  const reader = protobuf.Reader.create(bytes);
  for (let calls = 0; reader.pos < reader.len;) {
    const tag = reader.uint32();
    reader.skipType(tag & 7);
    if (tag >>> 3 === requestBatch.fields.calls?.id && ++calls > callsPerBatch) {
      throw new CleatError("limit", `The batch is over the limit of ${callsPerBatch} calls.`, { reason: "too_large" });
    }
  }
}

function decodeAnswer(message: Plain): StreamAnswer {
  const seq = toNumber(message.seq);
  const command = chosenCase(message);
  const reply: unknown = results.get(command)?.(message[command]);
  return command === "error" ? { seq, error: reply as Refusal } : { seq, command: command as StreamCommandName, reply };
}

function withCase(seq: number, name: string, value: unknown): Plain {
  const message: Plain = { seq };
  message[name] = toMessage(value);
  return message;
}

const STREAM: MethodDefinition<RequestBatch, ReplyBatch> = {
  path: "/cleat.v1.Locks/Stream",
  requestStream: true,
  responseStream: true,
  requestSerialize: ({ client, floor, calls }) =>
    encode(requestBatch, {
      client,
      floor,
      calls: calls.map((call) => withCase(call.seq, call.command ?? "", call.input)),
    }),
  requestDeserialize(bytes) {
    checkCallCount(bytes);
    const batch = requestBatch.decode(bytes) as unknown as { client: string; floor: unknown; calls: Plain[] };
    return { client: batch.client, floor: toNumber(batch.floor), calls: batch.calls.map(decodeCall) };
  },
  responseSerialize: ({ member, leader, answers, notices }) =>
    encode(replyBatch, {
      member,
      leader,
      answers: answers.map((answer) => (answer.error ? answer : withCase(answer.seq, answer.command, answer.reply))),
      notices,
    }),
  responseDeserialize(bytes) {
    const batch = replyBatch.decode(bytes) as unknown as ReplyBatch & { answers: Plain[] };
    const notices = batch.notices.map((notice) => toStanding(notice) as unknown as Standing);
    return {
      member: batch.member,
      leader: batch.leader,
      answers: (batch.answers as Plain[]).map(decodeAnswer),
      notices,
    };
  },
};

export const LOCKS_SERVICE = { ...service<PascalCase<CommandName> | "Watch">("Locks"), Stream: STREAM };

export type ClusterRpc = "Status" | "AddMember" | "UpdateMember" | "RemoveMember" | "TransferLeadership" | "Backup";
export const CLUSTER_SERVICE = service<ClusterRpc>("Cluster");
