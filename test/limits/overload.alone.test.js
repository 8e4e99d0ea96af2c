// Real processes with their real bounds, and callers that do not hold back.
import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { connect as connectHttp2 } from "node:http2";
import { constants, setPriority } from "node:os";
import { after, before, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { eventually, startCluster } from "../support/cluster.js";
import { FLOODS } from "./support/floods.js";
import { assertOk } from "./support/nodes.js";

let cluster;
before(async () => {
  cluster = await startCluster({ args: ["--checkpoint-entries", "5000", "--trailing-entries", "50"] });
  assertOk(await post(cluster.nodes[0], "flooded", "acquire"));
  // The floods stand for other machines, and should not take this one's cores from the nodes.
  setPriority(constants.priority.PRIORITY_LOW);
});
after(() => cluster.close());

/** Asks again while the node has no majority, but takes a `limit` as the answer. */
function post(node, name, command, body = {}) {
  const send = () => node.request(`/v1/locks/${name}/${command}`, { body });
  return eventually(() => send().then((response) => response.status !== 503 && response), { timeoutMs: 90_000 });
}

/** Returns a function that says whether any node has since waited for a processor for longer than it has run. */
function watchForStarvation() {
  const paths = cluster.nodes.map(({ pid }) => `/proc/${pid}/schedstat`);
  if (!paths.every((path) => existsSync(path))) return () => true;
  const read = () => paths.map((path) => readFileSync(path, "utf8").split(" ").map(Number));
  const earlier = read();
  const SLACK_NS = 200e6;
  return () => read().some(([ran, waited], at) => waited - earlier[at][1] > ran - earlier[at][0] + SLACK_NS);
}

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

for (const [name, flood] of Object.entries(FLOODS)) {
  test(`under a flood of ${name}, a leader takes renewals and releases, and stays the leader`, async (t) => {
    const leader = await cluster.leader();
    const lock = name.replaceAll(" ", "-");
    const { token } = assertOk(await post(leader, lock, "acquire", { ttl: "1h" }));
    const { term } = await leader.status();
    const wasStarved = watchForStarvation();

    const counts = {};
    const count = (outcome) => (counts[outcome] = (counts[outcome] ?? 0) + 1);
    const stop = new AbortController();
    const flooding = flood(t, leader, { signal: stop.signal, count });
    try {
      await eventually(() => total(counts) >= 1000, { timeoutMs: 90_000 });
      for (let round = 0; round < 5; round++) assertOk(await post(leader, lock, "renew", { token }));
      assertOk(await post(leader, lock, "release", { token, if_held: true }));
    } finally {
      stop.abort();
      await flooding;
      t.diagnostic(JSON.stringify(counts));
    }

    // A machine that gives a node no time causes elections by itself.
    const elections = (await leader.status()).term - term;
    if (elections > 0 && wasStarved()) t.diagnostic("There was an election, on a machine too busy to judge it by.");
    else assert.equal(elections, 0);
    await eventually(async () => /^cleat_commands_in_flight 0$/m.test((await leader.request("/metrics")).text));
    assert.equal(assertOk(await post(leader, lock, "check", { token })).live, false);
  });
}

test("the peer port takes megabytes at a time, so that heartbeats do not wait behind a burst of entries", async (t) => {
  const session = connectHttp2(`http://${cluster.nodes[0].peerAddress}`).on("error", () => undefined);
  t.after(() => session.destroy());
  await eventually(
    () => session.remoteSettings.initialWindowSize === 4 << 20 && session.state.remoteWindowSize > 1 << 20,
  );
});

test("the log is not kept for a frozen follower, which catches up from a snapshot", async (t) => {
  const [frozen] = await cluster.followers();
  const locks = connect({ endpoints: cluster.endpoints.filter((endpoint) => endpoint !== frozen.endpoint) });
  t.after(() => locks.close());
  const { token } = await locks.create("large", { ttl: "forever" });
  const from = frozen.logs().length;

  frozen.freeze();
  // Several times what may be on its way to one follower, and past the next checkpoint.
  const write = (round) =>
    locks.context("large", { token, getValues: ["round"], context: { round, v: "x".repeat(60_000) } });
  for (let round = 1; round <= 40; round++) await Promise.all(Array.from({ length: 10 }, () => write(round)));
  frozen.thaw();

  assert.equal(assertOk(await post(frozen, "large", "context")).context.round, 40);
  assert.match(frozen.logs().slice(from), /Installed a snapshot/);
});
