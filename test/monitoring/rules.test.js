// The alert rules, on series that are made up.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { parse } from "yaml";
import { skipWithout } from "../support/keys.js";
import { ALERTS_FILE, metricsIn, pathOf, RULES } from "./support/shipped.js";

const SCENARIOS = pathOf("test/monitoring/support/scenarios.yml");

test("Prometheus accepts the rules, and they fire when they should", { skip: skipWithout("promtool") }, () => {
  for (const args of [
    ["check", "rules", "--lint-fatal", ALERTS_FILE],
    ["test", "rules", SCENARIOS],
  ]) {
    const { status, stdout, stderr, error } = spawnSync("promtool", args, { encoding: "utf8" });
    assert.equal(status, 0, error ?? stdout + stderr);
  }
});

test("each rule has a scenario in which it fires, and one in which it does not", () => {
  const { tests } = parse(readFileSync(SCENARIOS, "utf8"));
  for (const { alert, expr } of RULES) {
    // Any rule is silent where it has nothing to read.
    const isRead = ({ series }) => metricsIn(expr).includes(series.split("{")[0]);
    const checks = tests.filter((each) => each.input_series.some(isRead)).flatMap((each) => each.alert_rule_test);
    const outcomes = checks.filter(({ alertname }) => alertname === alert).map((each) => each.exp_alerts.length > 0);
    assert.ok(outcomes.includes(true), `${alert} is never shown to fire`);
    assert.ok(outcomes.includes(false), `${alert} is never shown to be silent`);
  }
});

test("the manual lists exactly these alerts", () => {
  const listed = readFileSync(pathOf("docs/operations.md"), "utf8").match(/(?<=^\| `)Cleat\w+/gm);
  assert.deepEqual(listed.sort(), RULES.map(({ alert }) => alert).sort());
});
