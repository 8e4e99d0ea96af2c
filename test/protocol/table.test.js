// The table of commands and the .proto file are both written by hand. A key that only one of them has would vanish.
import assert from "node:assert/strict";
import { test } from "node:test";
import { COMMANDS, DEFINITIONS, STREAM_KEYS, WATCH_KEYS } from "../../dist/protocol/commands.js";
import { NAMED_SCHEMAS } from "../../dist/protocol/shapes.js";
import { rpcName } from "../../dist/protocol/wire.js";
import { root } from "./support/schema.js";

const { methods } = root.lookupService("Locks");
const [calls, answers] = ["Call", "Answer"].map((name) => root.lookupType(name).fields);
const isForCallers = ([name]) => !DEFINITIONS[name].isInternal;
const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, each]) => [key, change(each)]));

/** Each of these three describes a value in the same words. */
function ofField({ type, repeated, resolvedType }) {
  const scalar = {
    string: "text",
    bool: "boolean",
    int32: "integer",
    int64: "integer",
    "google.protobuf.Struct": "json",
  };
  const one = scalar[type] ?? mapValues(resolvedType.fields, ofField);
  return repeated ? [one] : one;
}

function ofKey({ kind, keys }) {
  return keys
    ? mapValues(keys, ofKey)
    : ({ duration: "text", instant: "text", list: ["text"], object: "json" }[kind] ?? kind);
}

function ofSchema({ $ref, anyOf, type, items, properties }) {
  if ($ref || anyOf) return ofSchema(anyOf?.[0] ?? NAMED_SCHEMAS[$ref.split("/").at(-1)]);
  if (type === "array") return [ofSchema(items)];
  return properties ? mapValues(properties, ofSchema) : ({ string: "text", object: "json" }[type] ?? type);
}

const ofMessage = (type) => mapValues(type.fields, ofField);

test("the stream has a call and an answer for each command, and no others", () => {
  const names = Object.entries(DEFINITIONS)
    .filter(isForCallers)
    .map(([name]) => name);
  assert.deepEqual(Object.keys(calls).sort(), ["seq", ...names].sort());
  assert.deepEqual(Object.keys(answers).sort(), ["seq", "error", ...names].sort());
});

test("each request has the keys of the table, of the same kinds", () => {
  for (const [name, keys] of Object.entries(STREAM_KEYS).filter(isForCallers)) {
    // The three calls on a lease share a message.
    const { ttl } = ["renew_lease", "close_lease"].includes(name) ? STREAM_KEYS.open_lease : {};
    assert.deepEqual(ofField(calls[name]), ofKey({ keys: { ...keys, ...(ttl && { ttl }) } }), name);
  }
  for (const name of Object.keys(COMMANDS)) assert.equal(methods[rpcName(name)].requestType, calls[name].type);
  assert.deepEqual(ofMessage(methods.Watch.resolvedRequestType), ofKey({ keys: WATCH_KEYS }));
});

test("each reply has the fields of the table, of the same kinds", () => {
  for (const [name, { reply, streamReply = reply }] of Object.entries(DEFINITIONS).filter(isForCallers)) {
    assert.deepEqual(ofField(answers[name]), ofSchema(streamReply.schema), name);
  }
  for (const [name, { reply }] of Object.entries(COMMANDS)) {
    assert.deepEqual(ofMessage(methods[rpcName(name)].resolvedResponseType), ofSchema(reply.schema), name);
  }
});
