// Set FUZZ_SEED and FUZZ_ROUNDS to search further than the suite does.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ERROR_CODES } from "../../dist/protocol/errors.js";
import { decodeEntry } from "../../dist/statemachine/encoding.js";
import { seededRandom } from "../chaos/random.js";
import { eventually } from "../support/cluster.js";
import { hostileCall, hostileNumber, hostileRestRequest, mangled } from "./support/hostile-input.js";
import { assertOk, recordsOf, startNodes } from "./support/nodes.js";
import { RawStream, secret } from "./support/raw-stream.js";

const SEED = process.env.FUZZ_SEED ?? 1;
const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 250);

const isText = (value) => typeof value === "string" && value.isWellFormed() && Buffer.byteLength(value) <= 1024;
const isName = (value) => isText(value) && value !== "";
const isFlag = (value) => typeof value === "boolean";
const within = (least, most) => (value) => Number.isInteger(value) && value >= least && value <= most;
const isCount = within(0, 2 ** 53 - 1);
const isDuration = (value) => value === Infinity || within(0, 3653 * 86_400_000)(value);
const listOf = (most, isItem) => (value) => Array.isArray(value) && value.length <= most && value.every(isItem);
const isVariable = ([name, json]) => isName(name) && (json === null || JSON.stringify(JSON.parse(json)) === json);

/** What each key of a logged command may hold, written out again so as not to trust the validator. */
const LOGGED_KEYS = [
  [/^(op|name|as|source)$/, isName],
  [/^(owner|note|detail|prefix|token|(invalidate|pause|resume)_token)$/, isText],
  [/^(lease|secret|freshToken|key|fingerprint)$/, (value) => /^[0-9a-f]{32,64}$/.test(value)],
  [/^(seq|acquire_seq|id|serial|set_serial)$/, isCount],
  [/^(ttl|wait|timeout|lock_delay|max_hold|keep_for)$/, isDuration],
  [/^(until|clock|version|steal_below|priority|min_priority)$/, Number.isSafeInteger],
  [/^resources$/, within(1, 65_536)],
  [/^(true|false)_value$/, within(0, 255)],
  [/^keep_history$/, within(0, 1000)],
  [/^result$/, (value) => value === "ok" || value === "failed"],
  [/^mode$/, (value) => value === "shared" || value === "exclusive"],
  [/^(names|holding)$/, listOf(64, isName)],
  [/^get_values$/, listOf(256, isName)],
  [/^context$/, listOf(Infinity, isVariable)],
  [
    /^claim$/,
    ({ scope, holder = "", version = 0 }) => isName(scope) && isText(holder) && Number.isSafeInteger(version),
  ],
  [/^(acquired|admin_only|all|force|if_held|if_missing|must_exist|stale|steal|mayAdmin|ofMember)$/, isFlag],
  [/^(get_token|generate_token|list_commands|list_tokens|supersede|retry|used|mayThaw)$/, isFlag],
];

/** Three nodes. `verify` checks all that has reached their log, and that they agree and still work. */
async function startTarget(t) {
  const nodes = await startNodes(t, { count: 3, flags: { checkpoint_entries: "200" } });
  const { member } = nodes[0];
  const batches = [];
  const apply = member.apply.bind(member);
  member.apply = (run) => {
    batches.push(...decodeEntry(run.data)[2]);
    return apply(run);
  };

  async function verify(leastKinds) {
    for (const node of nodes) await eventually(async () => assertOk(await node.post(secret(), "acquire")));
    const commands = batches.flatMap(([, , some]) => some);
    for (const [client, floor] of batches) assert.ok(/^[0-9a-f.]{0,81}$/.test(client) && isCount(floor));
    for (const [key, value] of commands.flatMap(Object.entries)) {
      const isValid = LOGGED_KEYS.find(([pattern]) => pattern.test(key))?.[1];
      assert.ok(value === undefined || isValid?.(value), `${key}=${JSON.stringify(value)} reached apply`);
    }
    const kinds = new Set(commands.map(({ op }) => op));
    t.diagnostic(`${commands.length} commands of ${kinds.size} kinds reached apply`);
    assert.ok(kinds.size >= leastKinds, "the input gets past validation often enough to matter");

    const isLevel = () => nodes.every((node) => node.member.state.index === member.state.index);
    const [first, ...others] = await eventually(() => isLevel() && nodes.map((node) => recordsOf(node)));
    for (const records of others) assert.deepEqual(records, first);
    await eventually(() => nodes.every((node) => node.member.stats().commandsInFlight === 0));
  }
  return { nodes, verify };
}

/** Sends a batch, and then a read and a write that are sound. Resolves with whether the stream is still of use. */
async function survives(stream, bytes) {
  await stream.write(bytes);
  const probes = [
    ["exists", { name: "a" }],
    ["release", { name: "a", if_held: true }],
  ];
  try {
    return !(await stream.askAll(probes))[1].error;
  } catch (error) {
    if (!stream.failure) throw error;
    assert.match(error.code, /^(invalid|limit)$/, error.message);
    return false;
  }
}

async function fuzzStreams(t, label, makeBatch) {
  const { nodes, verify } = await startTarget(t);
  async function fuzz(node, random) {
    let stream;
    for (let round = 0; round < ROUNDS / nodes.length; round++) {
      stream ??= await RawStream.open(t, node.endpoint);
      const isOfUse = await survives(stream, makeBatch(stream, random));
      for (const { error } of stream.answers.values()) assert.ok(!error || error.code in ERROR_CODES);
      if (isOfUse) continue;
      stream.close();
      stream = undefined;
    }
  }
  await Promise.all(nodes.map((node, index) => fuzz(node, seededRandom(SEED, `${label} ${index}`))));
  await verify(10);
}

test("well-formed batches with hostile values", (t) =>
  fuzzStreams(t, "values", (stream, random) => {
    const oddSeq = () => (random.chance(0.7) ? random.between(0, stream.nextSeq - 1) : hostileNumber(random));
    const calls = Array.from({ length: random.between(1, 40) }, () => {
      const [command, input] = hostileCall(random);
      // A client that has ended is refused everything, which would waste the rest of the batch.
      if (command === "close_client" && random.chance(0.9)) return ["unknown", {}];
      return random.chance(0.1) ? [command, input, oddSeq()] : [command, input];
    });
    const floor = random.chance(0.05) ? hostileNumber(random) : random.pick([0, stream.nextSeq]);
    // A call with a case that no version knows yet, and a call with no case.
    const strangers = Buffer.from(random.chance(0.2) ? [0x1a, 4, 0xfa, 0x07, 1, 0x41, 0x1a, 0] : []);
    return Buffer.concat([stream.encode(calls, floor), strangers]);
  }));

test("batches with mangled bytes", (t) =>
  fuzzStreams(t, "bytes", (stream, random) => {
    if (random.chance(0.1)) return random.bytes(random.between(1, 60));
    const calls = Array.from({ length: random.between(1, 8) }, () => hostileCall(random));
    const bytes = stream.encode(calls);
    if (random.chance(0.5)) return mangled(bytes, random);
    // Most of that is no longer protobuf. With one bit flipped, it often still is.
    bytes[random.between(0, bytes.length - 1)] ^= 1 << random.between(0, 6);
    return bytes;
  }));

test("REST bodies", async (t) => {
  const { nodes, verify } = await startTarget(t);
  async function fuzz(node, random) {
    const tokens = [];
    for (let round = 0; round < ROUNDS; round++) {
      const [command, { body, headers }] = hostileRestRequest(random);
      // Tokens that are real, in place of the made-up ones.
      const withTokens = body.replace?.(/([0-7])\1{31}/g, (madeUp) => tokens.at(-random.between(1, 4)) ?? madeUp);
      // A request may well be a valid wait of ten years.
      const signal = AbortSignal.timeout(command === "acquire" ? 400 : 30_000);
      const options = { body: withTokens ?? body, headers, signal };
      const response = await node.request(`/v1/commands/${command}`, options).catch((error) => {
        if (!signal.aborted || command !== "acquire") throw error;
      });
      if (response?.body.token) tokens.push(response.body.token);
      if (!response || response.status === 200) continue;
      assert.ok(response.body.code in ERROR_CODES && response.status < 500, response.text);
    }
  }
  await Promise.all(nodes.map((node, index) => fuzz(node, seededRandom(SEED, `rest ${index}`))));
  await verify(8);
});
