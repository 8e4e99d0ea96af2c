// The quick ways to validate and to encode must give what the general ones do.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as v from "valibot";
import { STREAM_KEYS } from "../../dist/protocol/commands.js";
import { schemaOf } from "../../dist/protocol/fields.js";
import { parseQuickly } from "../../dist/protocol/validate.js";
import { decodeEntry, encode, encodeEntry } from "../../dist/statemachine/encoding.js";
import { decode } from "../../dist/statemachine/message-pack.js";
import { seededRandom } from "../chaos/random.js";
import { hostileCall } from "../limits/support/hostile-input.js";

const ODDITIES = [undefined, null, 1, "1", true, [], ["a"], {}];

test("the quick parser accepts nothing that the schema refuses, and gives the same for what it accepts", () => {
  const random = seededRandom(1);
  const counts = { accepted: 0, refused: 0 };
  for (let round = 0; round < 3000; round++) {
    const [command, input] = hostileCall(random);
    if (random.chance(0.2)) input[random.pick([...Object.keys(input), "op", "mayAdmin"])] = random.pick(ODDITIES);
    const [quick, full] = [
      parseQuickly(STREAM_KEYS[command], input),
      v.safeParse(schemaOf(STREAM_KEYS[command]), input),
    ];
    if (quick) assert.deepEqual([true, quick], [full.success, full.output]);
    if (quick || !full.success) counts[quick ? "accepted" : "refused"]++;
  }
  assert.ok(counts.accepted > 500 && counts.refused > 500, JSON.stringify(counts));
  for (const input of [null, "name", [], Object.create({ name: "a" })]) {
    assert.equal(parseQuickly(STREAM_KEYS.history, input), undefined);
  }
});

test("an entry decodes to its commands, in short form or not", () => {
  const random = seededRandom(2);
  const maybe = (key, ...values) => (random.chance(0.6) ? { [key]: random.pick(values) } : {});
  const commandOf = (_, seq) => ({
    ...{ seq, name: random.pick(["a", "é"]) },
    ...(random.chance(0.5)
      ? { op: "release", ...maybe("token", "t", ""), ...maybe("if_held", true, false), ...maybe("mayAdmin", true) }
      : { op: "acquire", token: "t", ...maybe("lease", "l", "m"), ...maybe("owner", "", "o") }),
    ...(random.chance(0.2) && { key: "k" }),
  });
  const withTimes = (command) =>
    command.op === "acquire" ? { ...command, ...maybe("wait", 0, Infinity), ...maybe("ttl", 1, Infinity) } : command;
  const batches = Array.from({ length: 100 }, () => [
    "client",
    3,
    Array.from({ length: 10 }, commandOf).map(withTimes),
  ]);
  const defined = (command) => Object.fromEntries(Object.entries(command).filter(([, value]) => value !== undefined));

  const bytes = encodeEntry([1, 2, batches, undefined]);

  for (const stored of [bytes, encode([1, 2, batches])]) {
    const decoded = decodeEntry(stored)[2].map(([client, floor, commands]) => [client, floor, commands.map(defined)]);
    assert.deepEqual(decoded, batches);
  }
  assert.ok(bytes.length < encode(batches).length / 2);
});

test("a stored value that is cut short is not completed by what was decoded before it", () => {
  const whole = encode(["a value", 123_456]);
  assert.deepEqual(decode(whole), ["a value", 123_456]);
  for (let length = 0; length < whole.length; length++) assert.throws(() => decode(whole.subarray(0, length)));
});
