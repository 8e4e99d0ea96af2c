// Our codecs against protobufjs's, which know nothing of them but the .proto file.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import protobuf from "protobufjs";
import * as codecs from "../../dist/protocol/generated/cleat.js";
import { API_SERVICE } from "../../dist/protocol/generated/kufuli.js";
import { Reader } from "../../dist/protocol/protobuf/reader.js";
import { Writer } from "../../dist/protocol/protobuf/writer.js";
import { LOCKS_SERVICE } from "../../dist/protocol/wire.js";
import { root } from "./support/schema.js";

const RUNS = { seed: 1, numRuns: 40 };
const EDGES = [0, 1, 127, 128, 2 ** 28, 2 ** 31, 2 ** 32, 2 ** 35, 2 ** 53 - 1].flatMap((edge) => [edge, 0 - edge]);
const SCALARS = {
  bool: fc.boolean(),
  int32: fc.integer(),
  int64: fc.oneof(fc.constantFrom(...EDGES), fc.maxSafeInteger()),
  string: fc.oneof(
    fc.string({ maxLength: 2 }),
    fc.string({ unit: "grapheme" }),
    fc.constantFrom(64, 65, 127, 128, 16_384, 70_000).map((length) => "x".repeat(length)),
  ),
  bytes: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
};

/** A message with every field, as a reply is read. Structs have a test of their own. */
function arbitrary(type) {
  const fields = type.fieldsArray.map((field) => {
    if (field.type.startsWith("google.")) return [field.name, fc.constant(null)];
    const value = SCALARS[field.type] ?? arbitrary(root.lookupType(field.type));
    if (field.repeated) return [field.name, fc.array(value, { maxLength: 3 })];
    return [field.name, field.partOf || !SCALARS[field.type] ? fc.option(value) : value];
  });
  return fc.record(Object.fromEntries(fields), { noNullPrototype: true });
}

const theirBytes = (type, message) => Buffer.from(type.encode(message).finish());
const theirReading = (type, bytes) => type.toObject(type.decode(bytes), { longs: Number, defaults: true });
const read = (name, bytes) => codecs[`read${name}`](new Reader(bytes), bytes.length);
const write = (name, message) => new Writer().collect(codecs[`write${name}`], message);

/** A request is read with only what was sent. */
function asRead(type, message) {
  if (!/Request$|Pattern$/.test(type.name)) return message;
  const isSent = ({ name, repeated }) => (repeated ? message[name].length > 0 : message[name] !== null);
  const valueOf = ({ name, resolvedType }) => (resolvedType ? asRead(resolvedType, message[name]) : message[name]);
  return Object.fromEntries(type.fieldsArray.filter(isSent).map((field) => [field.name, valueOf(field)]));
}

const BATCHES = ["RequestBatch", "Call", "ReplyBatch", "Answer"];
const messages = root
  .lookup("cleat.v1")
  .nestedArray.filter((each) => each instanceof protobuf.Type && !BATCHES.includes(each.name));

test("every message is read as protobufjs wrote it, and written as protobufjs reads it", () => {
  assert.ok(messages.length > 40);
  for (const type of messages) {
    const property = fc.property(arbitrary(type), (message) => {
      const theirs = theirBytes(type, message);
      assert.deepEqual(read(type.name, theirs), asRead(type, message), type.name);
      const ours = write(type.name, message);
      assert.deepEqual(theirReading(type, ours), theirReading(type, theirs), type.name);
    });
    fc.assert(property, RUNS);
  }
});

test("so is each kind of call and answer in a batch", () => {
  const { requestSerialize, requestDeserialize, responseSerialize, responseDeserialize } = LOCKS_SERVICE.Stream;
  const [requests, replies] = [root.lookupType("RequestBatch"), root.lookupType("ReplyBatch")];
  const casesOf = (name) => root.lookupType(name).fieldsArray.filter((field) => field.partOf);
  const sample = (type) => fc.sample(arbitrary(root.lookupType(type)), { seed: 2, numRuns: 1 })[0];

  const calls = casesOf("Call").map(({ name, type }, seq) => ({ seq, command: name, input: sample(type) }));
  const request = { client: "c", floor: 2 ** 40, calls };
  const sent = theirBytes(requests, { ...request, calls: calls.map((c) => ({ seq: c.seq, [c.command]: c.input })) });
  assert.deepEqual(theirReading(requests, requestSerialize(request)), theirReading(requests, sent));
  assert.deepEqual(theirReading(requests, requestSerialize(requestDeserialize(sent))), theirReading(requests, sent));

  const answers = casesOf("Answer").map(({ name, type }, seq) =>
    name === "error" ? { seq, error: sample(type) } : { seq, command: name, reply: sample(type) },
  );
  const reply = {
    member: "n1",
    leader: "",
    rulesVersion: 2,
    leaderEndpoint: "n2:1",
    clients: 7,
    leaving: true,
    answers,
    notices: [sample("Standing")],
  };
  const nested = answers.map((answer) => (answer.error ? answer : { seq: answer.seq, [answer.command]: answer.reply }));
  const answered = theirBytes(replies, { ...reply, rules_version: 2, leader_endpoint: "n2:1", answers: nested });
  assert.deepEqual(responseDeserialize(answered), reply);
  assert.deepEqual(theirReading(replies, responseSerialize(reply)), theirReading(replies, answered));
});

test("an answer with no result that this version knows is refused", () => {
  assert.throws(() => read("Answer", Buffer.from([0x08, 1, 0xfa, 0x07, 0])), /no result/);
});

test("a request keeps only what was sent, and a key for a field of a later version, which a reply passes over", () => {
  const unknown = [0xf8, 0x07, 0x96, 0x01, 0xf9, 0x07, ...Array(8).fill(1), 0xfa, 0x07, 1, 0, 0xfd, 0x07, 1, 1, 1, 1];
  const bytes = Buffer.from([...unknown, 0x0a, 1, 0x61]);
  assert.deepEqual(read("AcquireRequest", bytes), { name: "a", "field 127": true });
  assert.deepEqual(read("LockSummary", bytes), read("LockSummary", bytes.subarray(-3)));
});

test("any JSON is read from a Struct as protobufjs wrote it, and written to one as protobufjs does", () => {
  const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, change(v)]));
  const theirStruct = (object) => ({ fields: mapValues(object, theirValue) });
  function theirValue(value) {
    if (value === null) return { nullValue: 0 };
    if (Array.isArray(value)) return { listValue: { values: value.map(theirValue) } };
    if (typeof value === "object") return { structValue: theirStruct(value) };
    return { [{ number: "numberValue", string: "stringValue", boolean: "boolValue" }[typeof value]]: value };
  }
  const type = root.lookupType("ContextRequest");
  const contexts = fc.dictionary(fc.string(), fc.jsonValue({ stringUnit: "grapheme" }));
  const property = fc.property(contexts, (generated) => {
    fc.pre(!JSON.stringify(generated).includes("__proto__"));
    const context = structuredClone(generated);
    const theirs = theirBytes(type, { context: theirStruct(context) });
    assert.deepEqual(read(type.name, theirs), { context });
    assert.deepEqual(write(type.name, { context }), theirs);
  });
  fc.assert(property, { ...RUNS, numRuns: 300 });
});

test("a Struct that is nested without end, or has too many values, is refused", () => {
  const throughBytes = (v) => read("ContextRequest", LOCKS_SERVICE.Context.requestSerialize({ context: { v } }));
  assert.throws(() => throughBytes(JSON.parse(`${"[".repeat(500)}${"]".repeat(500)}`)), /nested too deeply/);
  assert.throws(() => throughBytes(Array(70_000).fill(null)), { code: "limit" });
  assert.equal(throughBytes(Array(69_999).fill(null)).context.v.length, 69_999);
});

test("a message that is cut short, overruns or is not UTF-8 is refused", () => {
  const malformed = {
    "a text cut short": [0x0a, 2, 0x61],
    "a number cut short": [0x28, 0x80],
    "a number of eleven bytes": [0x28, ...Array(10).fill(0x80), 1],
    "a negative length": [0x0a, ...Array(9).fill(0xff), 1],
    "a field that overruns the message that it is in": [0x7a, 2, 0x0a, 2, 0x61, 0x61],
    "a fixed field cut short": [0xf9, 0x07, 1],
    "a group": [0x0b],
    "field zero": [0, 0],
    // Read leniently, this and 0xe8 would be one lock.
    "a name in Latin-1": [0x0a, 1, 0xe9],
  };
  assert.deepEqual(read("AcquireRequest", Buffer.from([0x0a, 2, 0xc3, 0xa9])), { name: "é" });
  for (const [what, bytes] of Object.entries(malformed)) {
    assert.throws(() => read("AcquireRequest", Buffer.from(bytes)), /not well-formed/, what);
  }
});

test("a request to Kufuli's service may hold text that is not UTF-8", () => {
  const request = API_SERVICE.RequestLock.requestDeserialize(Buffer.from([0x0a, 2, 0x61, 0xe9]));
  assert.deepEqual(request, { resource: "a\ufffd", serviceID: "" });
});

test("texts that differ only at the start are told apart", () => {
  for (const name of ["a/lock", "b/lock", "a/lock", "é/lock"]) {
    const bytes = LOCKS_SERVICE.Acquire.requestSerialize({ name });
    assert.deepEqual(LOCKS_SERVICE.Acquire.requestDeserialize(bytes), { name });
  }
});
