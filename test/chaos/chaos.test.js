import assert from "node:assert/strict";
import { test } from "node:test";
import { LANGUAGES } from "../conformance/support/languages.js";
import { runChaos } from "./chaos-run.js";

test("a short run of faults leaves a linearizable history, and a paused holder's late write is refused", async (t) => {
  // This seed starts by cutting off, killing and freezing the leader, and then kills every node.
  const summary = await runChaos({ nodes: 3, seed: 7008, durationMs: 25_000 });
  t.diagnostic(JSON.stringify(summary));

  // A run in which nothing was granted, or nothing went wrong, would be linearizable too.
  assert.ok(summary.outcomes.acquire.granted > 0 && summary.outcomes.acquire.busy > 0);
  for (const { name, skip } of LANGUAGES) {
    await t.test(`${name} took part`, { skip }, () => assert.ok(summary.grantsByCaller[name] > 0));
  }
  assert.ok(summary.interruptions > 0, "the proxies cut a link");
  assert.ok(summary.term > 1, "the leader changed");
});
