// A real Prometheus, on the shipped rules with time sped up.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually, freePort, request, temporaryDirectory } from "../../support/cluster.js";
import { ALERTS_FILE } from "./shipped.js";

export const JOB = "cleat-live";
/** A minute of the rules passes in one scrape. */
const MINUTE_MS = 500;
const MINUTES = { s: 1 / 60, m: 1, h: 60, d: 1440 };

/** Shortens each `for`, range and offset, and changes nothing else. */
const hasten = (rules) =>
  rules.replace(/(?<=for: |\[|offset )(\d+)([smhd])\b/g, (_, count, unit) => {
    return `${Math.ceil(count * MINUTES[unit] * MINUTE_MS)}ms`;
  });

export async function startPrometheus(nodes) {
  const directory = temporaryDirectory();
  const config = {
    global: { scrape_interval: `${MINUTE_MS}ms`, evaluation_interval: `${MINUTE_MS}ms` },
    rule_files: ["alerts.yml"],
    scrape_configs: [{ job_name: JOB, static_configs: [{ targets: nodes.map((node) => node.endpoint) }] }],
  };
  writeFileSync(join(directory, "alerts.yml"), hasten(readFileSync(ALERTS_FILE, "utf8")));
  writeFileSync(join(directory, "prometheus.yml"), JSON.stringify(config));
  const address = `127.0.0.1:${await freePort()}`;
  const args = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  const child = spawn("prometheus", [...args, "--log.level=error"], { cwd: directory, stdio: ["ignore", 2, 2] });
  const ended = once(child, "close");
  process.once("exit", () => child.kill("SIGKILL"));
  const startedAt = Date.now() / 1000;

  async function api(path, parameters) {
    const { body, text } = await request(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    assert.equal(body?.status, "success", `${JSON.stringify(parameters)}: ${text}`);
    return body.data;
  }
  const now = async (query) => (await api("query", { query })).result;
  const until = (check) => eventually(check, { timeoutMs: 60_000, intervalMs: MINUTE_MS / 2 });
  const named = async (name) => (await api("alerts")).alerts.filter(({ labels }) => labels.alertname === name);

  return {
    api,
    now,
    until,
    async failedEvaluations() {
      const { text } = await request(`http://${address}/metrics`);
      return Number(/^prometheus_rule_evaluation_failures_total\S* (\d+)/m.exec(text)[1]);
    },
    /** The query's series since the start. */
    async sinceStart(query) {
      const range = { start: startedAt, end: Date.now() / 1000, step: MINUTE_MS / 1000 };
      return (await api("query_range", { query, ...range })).result;
    },
    /** Resolves with the alert's summary once it fires with these labels. */
    fires: (name, labels = {}) =>
      until(async () => {
        const alerts = await named(name);
        const matches = (alert) => Object.entries(labels).every(([label, value]) => alert.labels[label] === value);
        const found = alerts.find((alert) => alert.state === "firing" && matches(alert));
        assert.ok(found, `${name} does not fire with ${JSON.stringify(labels)}: ${JSON.stringify(alerts)}`);
        return found.annotations.summary;
      }),
    /** A failed scrape silences most rules too, so this also waits for every node to have been scraped twice running. */
    clears: (name) =>
      until(async () => {
        assert.deepEqual(await named(name), []);
        assert.equal((await now(`min_over_time(up[${2 * MINUTE_MS}ms]) == 1`)).length, nodes.length);
        return true;
      }),
    async close() {
      child.kill("SIGKILL");
      await ended;
    },
  };
}
