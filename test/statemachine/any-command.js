// Generates every write command, with every key, from values that encodings tend to get wrong.
import fc from "fast-check";
import { isRead, STREAM_KEYS } from "../../dist/protocol/commands.js";
import { parseStreamRequest } from "../../dist/protocol/validate.js";

const ODD_LETTERS = [
  ...["\ufeff", "\ufffe", "\uffff", "\ufffd", "\0", "\r\n", " ", "\u00a0", "\u2028", "\u202e", "\x7f", "\x80", "\xff"],
  ...["é", "e\u0301", "İ", "ß", "三", "\ue000", "\ud7ff", "🔒", "\u{10ffff}", "/", "%", ",", '"', "\\", "~"],
];
const odd = fc.constantFrom(...ODD_LETTERS);
/** Encoders change their method, or the size of their prefix, at these lengths. */
const LENGTHS = [0, 1, 15, 16, 28, 31, 32, 58, 61, 62, 63, 64, 65, 126, 127, 128, 250, 255, 256, 1000];
const padded = fc
  .tuple(fc.oneof(fc.constant("\ufeff"), odd), fc.constantFrom(...LENGTHS), fc.option(odd, { nil: "" }))
  .map(([first, length, last]) => first + "x".repeat(length) + last);

export const anyName = fc.oneof(
  { weight: 4, arbitrary: padded },
  fc.string({ unit: odd, minLength: 1, maxLength: 80, size: "max" }),
  fc.string({ unit: "binary", minLength: 1, maxLength: 40 }),
  fc.constantFrom("constructor", "toString", "null", "undefined", "0", "-0", "1e3", "true"),
);
export const anyText = fc.oneof({ weight: 8, arbitrary: anyName }, fc.constant(""));

const edgesUpTo = (most) =>
  [0, 1, 127, 128, 255, 256, 65_535, 65_536, 2 ** 31 - 1, 2 ** 31, 2 ** 32, 2 ** 53 - 1].filter((n) => n <= most);
const index = fc.constantFrom(...edgesUpTo(Infinity));
const version = fc.oneof(
  index,
  index.map((n) => -n - 0),
  fc.constantFrom(-32, -33, -129, -32_769, -(2 ** 31) - 1),
);
const duration = fc.constantFrom("1ms", 0.0015, "1h", "49.7d", "3653d", "forever", 0);
const secret = fc.stringMatching(/^[0-9a-f]{32,64}$/);
const names = fc.array(anyName, { maxLength: 17, size: "max" });
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(anyText, version.map(Math.abs), fc.constantFrom(null, true, 0.1, -1.5e-300, 1e308)),
    fc.array(tie("json"), { maxLength: 3 }),
    fc.dictionary(anyText, tie("json"), { maxKeys: 3, noNullPrototype: true }),
  ),
}));

export const anyClaim = fc.record({ scope: anyName, holder: anyText, version }, { requiredKeys: ["scope"] });
export const anyVariables = fc.dictionary(
  anyName.map((name) => `v${name}`),
  json,
  { maxKeys: 3, noNullPrototype: true },
);

const each = (keys, arbitrary) => keys.split(" ").map((key) => [key, arbitrary]);
/** A key that is added to a request has to be added here, or `anyCommand` throws. */
const VALUES = new Map([
  ...each("name as action", anyName),
  ...each("owner note detail prefix subject", anyText),
  ...each("invalidate_token pause_token resume_token", anyName),
  ...each("token", fc.oneof(secret, anyName)),
  ...each("lease secret request acquire_key acquire_fingerprint", secret),
  ...each("names holding get_values", names),
  ...each("acquired if_missing admin_only force must_exist steal if_held all stale supersede retry used", fc.boolean()),
  ...each("get_token generate_token list_commands list_tokens", fc.boolean()),
  ...each("ttl wait timeout lock_delay max_hold keep_for", duration),
  ...each("until clock", fc.constantFrom("2031-01-01T00:00:00.001Z", "2038-01-19T03:14:08Z", 1_900_000_000.5)),
  ...each("resources", fc.constantFrom(...edgesUpTo(65_536).slice(1))),
  ...each("true_value false_value", fc.constantFrom(...edgesUpTo(255))),
  ...each("mode", fc.constantFrom("exclusive", "shared")),
  ...each("version steal_below priority min_priority", version),
  ...each("acquire_seq serial set_serial id", index),
  ...each("keep_history", fc.constantFrom(...edgesUpTo(1000))),
  ...each("result", fc.constantFrom("ok", "failed")),
  ...each("stage", fc.constantFrom("asked", "done", "refused")),
  ...each("claim", anyClaim),
  ...each("context", fc.oneof(anyVariables, fc.dictionary(anyName, json, { maxKeys: 2, noNullPrototype: true }))),
]);

export const WRITES = Object.keys(STREAM_KEYS).filter((op) => op === "context" || !isRead(op, {}));
export const keysOf = (op) => Object.keys(STREAM_KEYS[op]);

function accepted(op, input) {
  try {
    const request = parseStreamRequest(op, input);
    // The first release logs this key under the name that its caller used.
    return "timeout" in input ? defined({ ...request, wait: undefined, timeout: request.wait }) : request;
  } catch {
    return undefined;
  }
}

const sometimes = (arbitrary) => fc.oneof({ weight: 2, arbitrary: fc.constant(undefined) }, arbitrary);
const defined = (object) => Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));
const annotations = fc.record({
  mayAdmin: sometimes(fc.boolean()),
  by: sometimes(anyText),
  source: sometimes(anyText),
  freshToken: sometimes(secret),
  ofMember: sometimes(fc.boolean()),
  key: sometimes(secret),
  fingerprint: sometimes(secret),
});

/** A command of this kind that a node accepts, as it is handed to the log. */
export function anyCommand(op) {
  const entries = Object.entries(STREAM_KEYS[op]).map(([key, { isOptional }]) => {
    if (!VALUES.has(key)) throw new Error(`There is no generator for ${key} of ${op}.`);
    return [key, isOptional ? sometimes(VALUES.get(key)) : VALUES.get(key)];
  });
  const request = fc
    .record(Object.fromEntries(entries))
    .map((input) => accepted(op, defined(input)))
    .filter(Boolean);
  return fc.tuple(request, sometimes(annotations), index).map(([keys, added, seq]) => {
    return structuredClone(defined({ ...keys, ...added, op, seq }));
  });
}

/** The short forms of a command give `undefined` for the keys that it lacks. */
export const withoutAbsentKeys = (batches) =>
  batches.map(([client, floor, commands]) => [client, floor, commands.map(defined)]);
