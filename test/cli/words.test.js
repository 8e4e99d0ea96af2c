import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { escapeText, toJson } from "../../dist/cli/output.js";
import { readRequest, requestInput, requestWords } from "../../dist/cli/request-words.js";
import { parseWords } from "../../dist/cli/words.js";
import { CleatError } from "../../dist/protocol/errors.js";
import { COMMAND_NAMES, COMMANDS } from "../../dist/protocol/commands.js";

const SEEDED = { seed: 20_120_420, numRuns: 2000 };

/** The input that the words give, if it is a valid request. */
function read(command, ...args) {
  const words = requestWords(command, args);
  readRequest(command, words);
  return requestInput(command, words);
}

test("pairs may be separate words, joined by &, or flags", () => {
  const expected = { name: "gpu", wait: "10s", resources: "2" };
  assert.deepEqual(read("acquire", "gpu", "wait=10s", "resources=2"), expected);
  assert.deepEqual(read("acquire", "gpu", "wait=10s&resources=2"), expected);
  assert.deepEqual(read("acquire", "--wait", "10s", "gpu", "--resources=2"), expected);
});

test("a word splits only at an & that a key follows, and a flag's value never does", () => {
  assert.equal(read("acquire", "a", "note=R&D & co&&owner=me").note, "R&D & co&");
  assert.equal(read("acquire", "a", "note=x=y").note, "x=y");
  assert.equal(read("acquire", "a", "--note", "x&owner=me").note, "x&owner=me");
});

test("a boolean flag may stand alone, and takes a following word only if that is a boolean", () => {
  assert.deepEqual(read("release", "--if-held", "db", "abc"), { name: "db", token: "abc", if_held: "true" });
  assert.deepEqual(read("create", "db", "--acquired", "False"), { name: "db", acquired: "False" });
});

test("a name may look like anything, but a missing one is not made up from a pair", () => {
  assert.equal(read("acquire", "region=eu").name, "region=eu");
  assert.equal(read("acquire", "name=-x").name, "-x");
  assert.equal(read("acquire", "--", "--help").name, "--help");
  assert.throws(() => read("acquire", "wait=5s"), /needs a lock's name/);
});

test("--key is the private key, and key= is a variable", () => {
  const words = requestWords("create", ["db", "--key", "admin.key", "key=value"]);
  assert.equal(words.flags.key, "admin.key");
  assert.deepEqual(requestInput("create", words).context, { key: "value" });
});

test("every spelling of any pairs reads back as those pairs", () => {
  const key = fc.stringMatching(/^x[a-z_.]{0,8}$/);
  const value = fc.string({ unit: fc.constantFrom(..."ab =&-\n'é,") }).filter((text) => !/&[abé][abé-]*=/.test(text));
  const property = fc.property(fc.array(fc.tuple(key, value), { minLength: 1 }), (pairs) => {
    const typed = pairs.map((pair) => pair.join("="));
    for (const args of [typed, [typed.join("&")], typed.map((pair) => `--${pair}`)]) {
      assert.deepEqual(parseWords(args).pairs, pairs);
    }
  });
  fc.assert(property, SEEDED);
});

test("any words give a request or one clear error", () => {
  const keys = Object.values(COMMANDS).flatMap((command) => Object.keys(command.keys));
  const key = fc.constantFrom(...keys, "__proto__", "constructor", "var.x", "var.", "json", "key", "");
  const value = fc.oneof(fc.constantFrom("", "1", "true", "10s", "-1", "{}", "[]", "null", '{"a":1}'), fc.string());
  const pair = fc.tuple(key, value).map((parts) => parts.join("="));
  const word = fc.oneof(
    value,
    key.map((name) => `--${name}`),
    pair.map((text) => `--${text}`),
    fc.array(pair, { maxLength: 3 }).map((pairs) => pairs.join("&")),
  );
  const outcomes = { accepted: 0, refused: 0 };
  const property = fc.property(fc.constantFrom(...COMMAND_NAMES), fc.array(word, { maxLength: 3 }), (command, args) => {
    try {
      read(command, "db", ...args);
      outcomes.accepted++;
    } catch (error) {
      assert.ok(error instanceof CleatError && ["invalid", "limit"].includes(error.code), error);
      outcomes.refused++;
    }
  });
  fc.assert(property, { ...SEEDED, numRuns: 10_000 });
  assert.ok(outcomes.accepted > 100 && outcomes.refused > 100, JSON.stringify(outcomes));
});

test("escaped text has no control or direction character, and escaped JSON parses to the same value", () => {
  const hostile = fc.constantFrom(...'\0\x07\x1b\n\r\x7f\x9b\u061c\u200f\u202e\u2066\u2028\\"');
  const text = fc.string({ unit: fc.oneof(hostile, fc.string({ unit: "binary", maxLength: 1 })) });
  const property = fc.property(text, (value) => {
    assert.doesNotMatch(escapeText(value) + toJson(value), /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/u);
    assert.deepEqual(JSON.parse(toJson([value])), [value]);
  });
  fc.assert(property, SEEDED);
});
