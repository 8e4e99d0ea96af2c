import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { runSeeds } from "./batch.js";
import { BUGS } from "./bugs/catalogue.js";
import { plantedSource } from "./bugs/plant.js";

const SEEDS = 300;

/** A run that passes proves little unless these happened in it. */
const MUST_HAPPEN = [
  ["clusters of 1", "clusters of 3", "clusters of 5", "elections", "transfers of leadership"],
  ["messages lost", "messages duplicated", "messages delayed", "messages reordered", "connections reset"],
  ["partitions", "one-way partitions", "partial partitions", "callers cut off"],
  ["crashes", "power cuts", "orderly restarts", "pauses", "wall clock steps", "slow disks", "hung disks", "wipes"],
  ["parts of checkpoints"],
  ["checkpoints reloaded", "snapshots installed", "members added", "members removed", "states compared"],
  [
    "clients closed",
    "grants paused",
    "caller crashes",
    "caller pauses",
    "caller suspends",
    "hang-ups",
    "requests repeated under a key",
    "polls answered",
    "acquires cancelled by their key",
  ],
  ["grants at once", "grants to waiters", "grants released", "grants invalidated", "grants cancelled", "reads"],
  ["acquires ended by busy", "acquires ended by timeout", "acquires ended by aborted", "acquires ended by deadlock"],
  ["commands repeated in the log", "expiries checked against their holders", "grants reported lost"],
  ["grants stolen", "claims renewed", "grants with until", "events watched", "gaps in watches"],
  ["upgrades under load", "requests that needed an upgrade", "commands refused at the budget"],
  ["grants with a serial", "periods retried", "acquires ended by superseded", "grants ahead of an earlier waiter"],
  ["freezes", "grants through a freeze", "tickets ended by id", "grants asked for again"],
  ["entries that left work over", "digests compared", "states set aside"],
  ["reads sent to deposed leaders", "dead holders timed", "dead holders timed through an election"],
].flat();

test(`every promise holds through ${SEEDS} seeds, which exercise every fault`, async () => {
  const { failures, totals } = await runSeeds({ seeds: SEEDS });

  assert.deepEqual(failures, [], "Replay one with: npm run simulate -- --seed SEED --trace");
  const rare = MUST_HAPPEN.filter((what) => !(totals[what] >= 10));
  assert.deepEqual(rare, []);
});

test("a seed takes the same course whatever ran before it", async () => {
  const resultsOf = async (range) => {
    const results = [];
    await runSeeds({ ...range, onResult: (result) => results.push(result) });
    return results;
  };
  const all = await resultsOf({ from: 1, seeds: 12 });

  assert.deepEqual(await resultsOf({ from: 5, seeds: 8 }), all.slice(4));
  assert.equal(new Set(all.map(({ fingerprint }) => fingerprint)).size, all.length);
});

test("a seed replays line for line, and tracing it changes nothing", () => {
  const cli = fileURLToPath(new URL("cli.js", import.meta.url));
  const replay = (...flags) =>
    execFileSync(process.execPath, [cli, "--seed", "3", ...flags], { encoding: "utf8", maxBuffer: 1 << 28 });
  const trace = replay("--trace");

  assert.match(trace, /FAULT[^]*LOG \d+ .* granted/);
  assert.ok(replay("--trace") === trace, "the two traces differ");
  assert.ok(trace.endsWith(replay()), "the totals differ without a trace");
});

test("every bug of `npm run plant-bugs` still fits the source", () => {
  for (const bug of BUGS) assert.doesNotThrow(() => plantedSource(bug));
  assert.throws(() => plantedSource({ ...BUGS[0], find: "code that is not there" }), /no longer applies/);
});
