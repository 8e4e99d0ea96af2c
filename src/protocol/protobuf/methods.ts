// What the generated codecs share.
import type { MethodDefinition } from "@grpc/grpc-js";
import { REQUEST_LIMITS } from "../limits.js";
import { Reader } from "./reader.js";
import { Writer } from "./writer.js";

/** A request's list is cut here, past what validation allows, so that refusing it is quick. */
export const MOST_ITEMS = REQUEST_LIMITS.valuesPerRead + 1;

export const unknownKey = (tag: number): string => `field ${Math.floor(tag / 8)}`;

interface Direction<Message> {
  readonly read: (reader: Reader, end: number) => Message;
  readonly write: (writer: Writer, message: Message) => void;
  readonly isStream: boolean;
}

const writer = new Writer();

/** The half of a method that its caller uses. */
export type CallDefinition<Request, Reply> = Pick<
  MethodDefinition<Request, Reply>,
  "path" | "requestSerialize" | "responseDeserialize"
>;

export function call<Request, Reply>(
  path: string,
  write: Direction<Request>["write"],
  read: Direction<Reply>["read"],
): CallDefinition<Request, Reply> {
  return {
    path,
    requestSerialize: (message) => writer.collect(write, message),
    responseDeserialize: (bytes) => read(new Reader(bytes), bytes.length),
  };
}

export function method<Request, Reply>(
  path: string,
  request: Direction<Request>,
  reply: Direction<Reply>,
): MethodDefinition<Request, Reply> {
  return {
    ...call(path, request.write, reply.read),
    requestStream: request.isStream,
    responseStream: reply.isStream,
    requestDeserialize: (bytes) => request.read(new Reader(bytes), bytes.length),
    responseSerialize: (message) => writer.collect(reply.write, message),
  };
}
