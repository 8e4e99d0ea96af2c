import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { awaitedMembers } from "../../dist/server/safe-stop.js";
import { eventually, startCluster } from "../support/cluster.js";
import { startLoad } from "./support/load.js";

const STATES = {
  down: { reachable: false },
  behind: { match_index: 99 },
  rebuilding: { serving: false },
  learner: { role: "learner" },
};

/** For whom `id` waits. Each word is the state of one of the members a, b, c and so on; `a>b` is a broken link. */
function awaited(id, words, links = [], cause = "timeout") {
  const fit = { role: "follower", reachable: true, serving: true, match_index: 100 };
  const states = words.split(" ").map((word, at) => ["abcde"[at], word]);
  const members = states.map(([id, word]) => ({ id, ...fit, ...STATES[word] }));
  const heard = states.filter(([other, word]) => other !== id && word !== "down");
  const departures = new Map(heard.map(([other, word]) => [other, ["waiting", "going"].find((each) => each === word)]));
  const broken_links = links.map((link) => ({ from: link[0], to: link[2], cause, open: false }));
  return awaitedMembers({ status: { id, members, broken_links }, departures, dueIndex: 100 }).join("");
}

test("a member waits for exactly those without whom the rest are no majority", () => {
  assert.equal(awaited("c", "up up up"), "");
  for (const state of [...Object.keys(STATES), "going", "waiting"]) {
    assert.equal(awaited("c", `${state} up up`), "a", state);
    assert.equal(awaited("e", `${state} up up up up`), "", state);
    assert.equal(awaited("e", `${state} down up up up`), "ab", state);
  }
  assert.equal(awaited("c", "up up up", ["b>a"]), "b");
  assert.equal(awaited("b", "down up waiting"), "a", "a rollback during a paused rollout tells two");
  assert.equal(awaited("c", "down waiting up", ["c>a"], "name"), "ab");
  assert.equal(awaited("e", "down up up up up", ["b>c"]), "");
});

test("nobody waits where it cannot help", () => {
  assert.equal(awaited("b", "up up"), "", "too few to spare one");
  assert.equal(awaited("c", "down up learner"), "", "it has no vote");
  assert.equal(awaited("a", "up up waiting"), "", "the lower id goes first");
  assert.equal(awaited("c", "waiting up behind"), "", "the other waits for this one");
  assert.equal(awaited("c", "going waiting up"), "", "all are being stopped");
  assert.equal(awaited("c", "down waiting up", ["c>a", "c>b"], "name"), "", "their service has been deleted");
});

describe("members with safe_stop", () => {
  let cluster, load;
  before(async () => {
    cluster = await startCluster({ args: ["--safe-stop"] });
    load = await startLoad(cluster.endpoints, { ttl: "30s" });
  });
  after(async () => {
    await load?.close();
    await cluster?.close();
  });
  const holdsBack = (node, since) => eventually(() => node.logs().slice(since).includes("not stopping yet"));

  test("one keeps serving while another is frozen, and stops once that has caught up", async () => {
    const [stopped, [frozen, other]] = [await cluster.leader(), await cluster.followers()];
    frozen.freeze();

    const exited = stopped.kill("SIGTERM");
    await holdsBack(stopped, 0);
    process.kill(stopped.pid, "SIGTERM");

    await load.progress();
    await eventually(async () => /told to stop, and waits/.test((await other.status()).warnings));
    assert.ok(stopped.isRunning);
    frozen.thaw();
    assert.deepEqual(await exited, { code: 0, signal: null });
    await load.progress();
    await stopped.start();
    await cluster.ready();
  });

  test("of two that are told at once, the second stops when the first is back", async () => {
    const [first, second] = cluster.nodes;
    const since = second.logs().length;

    const exits = [first, second].map((node) => node.kill("SIGTERM"));
    await exits[0];
    await holdsBack(second, since);
    await load.progress();
    assert.ok(second.isRunning);

    await first.start();
    await exits[1];
    await load.finish();
    await load.close();
  });

  test("all stop when all are told, also a moment apart, and SIGINT never waits", async () => {
    const [first, second, third] = cluster.nodes;
    await second.start();
    await cluster.ready();
    await eventually(async () => (await third.status()).broken_links.length === 0);
    await first.kill("SIGTERM");
    await Promise.all([second.kill("SIGTERM"), third.kill("SIGTERM")]);

    await Promise.all([first.start(), third.start()]);
    await cluster.ready();
    assert.deepEqual(await first.kill("SIGINT"), { code: 0, signal: null });
  });
});
