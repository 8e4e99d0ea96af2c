// The messages of `Locks.Stream`. They are written by hand because their `oneof`s become `command` and a payload.
import type { StreamCommandName } from "../commands.js";
import { CleatError, type Refusal } from "../errors.js";
import { REQUEST_LIMITS } from "../limits.js";
import type { TokenState } from "../replies.js";
import type { ReplyBatch, RequestBatch, StreamAnswer, StreamCall } from "../stream.js";
import { type Codec, codecOf, DELIMITED, type Kind, root, tagOf, unknownKey, VARINT } from "./codecs.js";
import type { Reader } from "./reader.js";
import type { Writer } from "./writer.js";

/** A field that holds a message. A command line uses few of them, and should not pay at start-up for the rest. */
class MessageField {
  readonly tag: number;
  private readonly type: string;
  private codec: Codec | undefined;

  constructor(
    owner: string,
    readonly name: string,
    private readonly kind: Kind,
  ) {
    const { id, type } = fieldOf(owner, name);
    this.tag = tagOf(id, DELIMITED);
    this.type = type;
  }

  read(reader: Reader): unknown {
    return (this.codec ??= codecOf(this.type, this.kind)).read(reader, reader.endOfValue());
  }

  write(writer: Writer, value: unknown): void {
    writer.int64(this.tag);
    const start = writer.beginValue();
    (this.codec ??= codecOf(this.type, this.kind)).write(writer, value);
    writer.endValue(start);
  }
}

function fieldOf(owner: string, name: string): { id: number; type: string } {
  const field = root.lookupType(owner).fields[name];
  if (!field) throw new Error(`${owner} has no field ${name}`);
  return field;
}

/** The cases of a message's `oneof`, by name and by tag. */
function casesOf(owner: string, kind: Kind): Map<string | number | undefined, MessageField> {
  const names = root.lookupType(owner).oneofsArray.flatMap(({ oneof }) => oneof);
  const cases = names.map((name) => new MessageField(owner, name, kind));
  return new Map(cases.flatMap((field) => [field.name, field.tag].map((key) => [key, field] as const)));
}

const COMMANDS = casesOf("Call", "request");
const RESULTS = casesOf("Answer", "reply");
const NOTICES = new MessageField("ReplyBatch", "notices", "reply");
const CLIENT = tagOf(fieldOf("RequestBatch", "client").id, DELIMITED);
const FLOOR = tagOf(fieldOf("RequestBatch", "floor").id, VARINT);
const CALLS = tagOf(fieldOf("RequestBatch", "calls").id, DELIMITED);
const MEMBER = tagOf(fieldOf("ReplyBatch", "member").id, DELIMITED);
const LEADER = tagOf(fieldOf("ReplyBatch", "leader").id, DELIMITED);
const RULES_VERSION = tagOf(fieldOf("ReplyBatch", "rules_version").id, VARINT);
const LEADER_ENDPOINT = tagOf(fieldOf("ReplyBatch", "leader_endpoint").id, DELIMITED);
const CLIENTS = tagOf(fieldOf("ReplyBatch", "clients").id, VARINT);
const LEAVING = tagOf(fieldOf("ReplyBatch", "leaving").id, VARINT);
const ANSWERS = tagOf(fieldOf("ReplyBatch", "answers").id, DELIMITED);
/** The same in a call and an answer. */
const SEQ = tagOf(fieldOf("Call", "seq").id, VARINT);

function writeText(writer: Writer, tag: number, text: string): void {
  if (text === "") return;
  writer.int64(tag);
  writer.text(text);
}

function writeNumbered(
  writer: Writer,
  tag: number,
  seq: number,
  field: MessageField | undefined,
  value: unknown,
): void {
  writer.int64(tag);
  const start = writer.beginValue();
  writer.int64(SEQ);
  writer.int64(seq);
  field?.write(writer, value);
  writer.endValue(start);
}

/** Reads a call or an answer, in the shape of a call. */
function readNumbered(reader: Reader, cases: typeof COMMANDS): StreamCall {
  const end = reader.endOfValue();
  let seq = 0;
  let command: string | undefined;
  let input: unknown;
  let unknownTag: number | undefined;
  while (reader.at < end) {
    const tag = reader.int64();
    const field = tag === SEQ ? undefined : cases.get(tag);
    if (field) {
      command = field.name;
      input = field.read(reader);
    } else if (tag === SEQ) seq = reader.int64();
    else reader.skip((unknownTag = tag));
  }
  reader.expectAt(end);
  if (unknownTag !== undefined && cases === COMMANDS && input) input = { ...input, [unknownKey(unknownTag)]: true };
  return { seq, command: command as StreamCommandName | undefined, input };
}

export function writeRequestBatch(writer: Writer, { client, floor, calls }: RequestBatch): void {
  writeText(writer, CLIENT, client);
  writer.int64(FLOOR);
  writer.int64(floor);
  for (const { seq, command, input } of calls) writeNumbered(writer, CALLS, seq, COMMANDS.get(command), input);
}

type GrowingBatch = { client: string; floor: number; calls: StreamCall[] };

export const emptyRequestBatch = (): GrowingBatch => ({ client: "", floor: 0, calls: [] });

export function readRequestBatch(reader: Reader, end: number): RequestBatch {
  const batch = readRequestFields(reader, end, emptyRequestBatch());
  reader.expectAt(end);
  return batch;
}

/** Adds to a batch the fields that begin before `pauseAt`, so that a large one can be read in parts. */
export function readRequestFields(reader: Reader, pauseAt: number, batch: GrowingBatch): RequestBatch {
  const { callsPerBatch } = REQUEST_LIMITS;
  while (reader.at < pauseAt) {
    const tag = reader.int64();
    if (tag === CLIENT) batch.client = reader.text();
    else if (tag === FLOOR) batch.floor = reader.int64();
    else if (tag !== CALLS) {
      reader.skip(tag);
      throw new CleatError("invalid", `The batch has ${unknownKey(tag)}, which this node does not know.`);
    } else if (batch.calls.push(readNumbered(reader, COMMANDS)) > callsPerBatch) {
      throw new CleatError("limit", `The batch is over the limit of ${callsPerBatch} calls.`, { reason: "too_large" });
    }
  }
  return batch;
}

export function writeReplyBatch(writer: Writer, batch: ReplyBatch): void {
  const { member, leader, rulesVersion, leaderEndpoint = "", clients = 0, answers, notices } = batch;
  writeText(writer, MEMBER, member);
  writeText(writer, LEADER, leader);
  writer.int64(RULES_VERSION);
  writer.int64(rulesVersion);
  writeText(writer, LEADER_ENDPOINT, leaderEndpoint);
  writer.int64(CLIENTS);
  writer.int64(clients);
  if (batch.leaving) {
    writer.int64(LEAVING);
    writer.int64(1);
  }
  for (const answer of answers) {
    if (answer.error) writeNumbered(writer, ANSWERS, answer.seq, RESULTS.get("error"), answer.error);
    else writeNumbered(writer, ANSWERS, answer.seq, RESULTS.get(answer.command), answer.reply);
  }
  for (const notice of notices) NOTICES.write(writer, notice);
}

export function readReplyBatch(reader: Reader, end: number): ReplyBatch {
  const batch = {
    member: "",
    leader: "",
    rulesVersion: 0,
    leaderEndpoint: "",
    clients: 0,
    leaving: false,
    answers: [] as StreamAnswer[],
    notices: [] as TokenState[],
  };
  while (reader.at < end) {
    const tag = reader.int64();
    if (tag === ANSWERS) batch.answers.push(toAnswer(readNumbered(reader, RESULTS)));
    else if (tag === NOTICES.tag) batch.notices.push(NOTICES.read(reader) as TokenState);
    else if (tag === MEMBER) batch.member = reader.text();
    else if (tag === LEADER) batch.leader = reader.text();
    else if (tag === RULES_VERSION) batch.rulesVersion = reader.int64();
    else if (tag === LEADER_ENDPOINT) batch.leaderEndpoint = reader.text();
    else if (tag === LEAVING) batch.leaving = reader.int64() !== 0;
    else if (tag === CLIENTS) batch.clients = reader.int64();
    else reader.skip(tag);
  }
  reader.expectAt(end);
  return batch;
}

function toAnswer({ seq, command, input }: StreamCall): StreamAnswer {
  if (command === undefined) throw new Error("An answer has no result.");
  return (command as string) === "error" ? { seq, error: input as Refusal } : { seq, command, reply: input };
}
