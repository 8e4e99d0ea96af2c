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

export function method<Request, Reply>(
  path: string,
  request: Direction<Request>,
  reply: Direction<Reply>,
): MethodDefinition<Request, Reply> {
  return {
    path,
    requestStream: request.isStream,
    responseStream: reply.isStream,
    requestSerialize: (message) => writer.collect(request.write, message),
    requestDeserialize: (bytes) => request.read(new Reader(bytes), bytes.length),
    responseSerialize: (message) => writer.collect(reply.write, message),
    responseDeserialize: (bytes) => reply.read(new Reader(bytes), bytes.length),
  };
}
