// Calls and bodies that are nearly right, since those get furthest. Few names and tokens, so that they meet.
import { DEFINITIONS, STREAM_KEYS } from "../../../dist/protocol/commands.js";

const NAMES = ["a", "b", "c", "pool", "__proto__", "é/ \0"];
const SECRETS = Array.from({ length: 12 }, (_, digit) => digit.toString(16).repeat(32));
const nested = (depth) => (depth === 0 ? "x" : { k: [nested(depth - 1)] });

const ODD_NUMBERS = [0, -0, -1, 1.5, 255, 65_536, 65_537, 2 ** 31, 2 ** 53 - 1, 2 ** 53, 2 ** 63, -(2 ** 63), NaN];
const ODD_TEXTS = ["", " ", "\ud800", "\0", "x".repeat(1025), "constructor", "NaN", "-1s", "1e308", "forever", "0"];
const ODD_TIMES = ["0.0001ms", "3653d", "3654d", "9".repeat(400), "9999-12-31T23:59:59Z", "+275760-09-13T00:00:00Z"];
const ODD_CONTEXTS = [
  ...[NaN, Infinity, "\udc00", nested(7), nested(20), "x".repeat(70_000)].map((value) => ({ v: value })),
  ...["", "fence", "var.fence", "var.", "__proto__", "\ud800"].map((key) => Object.fromEntries([[key, 1]])),
];
const ODD_JSON = [null, true, [], [[]], [1], {}, { scope: 1 }, ...ODD_NUMBERS, ...ODD_TEXTS, ...ODD_TIMES];

const SECRET_KEYS = /token$|^(lease|secret)$/;
const DURATION_KEYS = /^(ttl|wait|timeout|lock_delay|max_hold|keep_for)$/;

/** Of the right type for protobuf, whether or not it makes sense. */
function valueOf(key, random, oddness, kind = "text") {
  const either = (usual, odd) => random.pick(random.chance(oddness) ? odd : usual);
  const some = (item) => Array.from({ length: either([1, 2], [0, 65, 300]) }, item);
  if (/^(get|generate)_token$/.test(key)) return random.chance(0.5);
  if (SECRET_KEYS.test(key)) return either(SECRETS, ODD_TEXTS);
  if (DURATION_KEYS.test(key)) return either(["1ms", "20ms", "300ms"], [...ODD_TEXTS, ...ODD_TIMES]);
  if (kind === "integer") return either([1, 1, 2, 3], ODD_NUMBERS);
  if (kind === "instant") return either([new Date(Date.now() + 500).toISOString()], [...ODD_TEXTS, ...ODD_TIMES]);
  if (key === "mode") return either(["shared", "exclusive"], ODD_TEXTS);
  if (key === "result") return either(["ok", "failed"], ODD_TEXTS);
  if (key === "order") return either(["name", "contended"], ODD_TEXTS);
  if (key === "names" || key === "get_values") return some(() => valueOf("name", random, oddness));
  if (key === "holding") return some(() => valueOf("token", random, oddness));
  if (key === "context") return either([{ v: 1 }, { v: null, w: { x: [true] } }], ODD_CONTEXTS);
  if (key === "claim")
    return { scope: either(["s"], ODD_TEXTS), version: valueOf("version", random, oddness, "integer") };
  return kind === "text" ? either(NAMES, ODD_TEXTS) : random.chance(0.7);
}

const USUAL_KEYS = ["name", "token", "lease", "secret"];
const COMMANDS = [
  ...Object.keys(STREAM_KEYS).filter((command) => !DEFINITIONS[command].isInternal),
  ...Array(6).fill("acquire"),
  "open_lease",
  "create",
  "release",
];

/** `[command, input]`, which protobuf can encode. */
export function hostileCall(random) {
  const command = random.pick(COMMANDS);
  const entries = STREAM_KEYS[command];
  const isUsual = (key) => USUAL_KEYS.includes(key) || !entries[key].isOptional;
  const keys = Object.keys(entries).filter((key) => random.chance(isUsual(key) ? 0.9 : 0.2));
  const oddness = random.pick([0, 0.1, 0.5]);
  return [command, Object.fromEntries(keys.map((key) => [key, valueOf(key, random, oddness, entries[key].kind)]))];
}

export const hostileNumber = (random) => random.pick(ODD_NUMBERS);

/** Flips, drops, repeats or adds a few bytes. */
export function mangled(original, random) {
  let bytes = Buffer.from(original);
  for (let edits = random.between(1, 3); edits > 0; edits--) {
    const at = random.between(0, bytes.length);
    const inserted = random.pick([random.bytes(1), random.bytes(4), Buffer.alloc(9, 0xff), bytes.subarray(0, at)]);
    const rest = bytes.subarray(at + random.pick([0, 1, 1, 5, bytes.length]));
    bytes = Buffer.concat([bytes.subarray(0, at), inserted, rest]);
  }
  return bytes;
}

/** `[command, options of a request]`. */
export function hostileRestRequest(random) {
  const [command, input] = hostileCall(random);
  if (command === "acquire" || command === "create") delete input.token;
  delete input.lease;
  if (random.chance(0.3)) input[random.pick([...Object.keys(input), "op", "mayAdmin", "key"])] = random.pick(ODD_JSON);
  const form = Object.entries(input).map(([key, value]) => [
    key,
    typeof value === "object" ? JSON.stringify(value) : value,
  ]);
  const text = random.chance(0.7) ? JSON.stringify(input) : String(new URLSearchParams(form));
  const bottomless = `{"name":"a","context":{"v":${"[".repeat(50_000)}${"]".repeat(50_000)}}}`;
  const body = random.chance(0.01) ? bottomless : random.chance(0.25) ? mangled(text, random) : text;
  const types = ["application/json", "multipart/form-data; boundary=a", ...Array(8).fill("text/plain")];
  const key = random.chance(0.2) ? { "idempotency-key": random.pick([...SECRETS, "short"]) } : {};
  return [command, { body, headers: { "content-type": random.pick(types), ...key } }];
}
