// A real Prometheus watches a real cluster through faults. The tests run in order, and the last looks back on them all.
import assert from "node:assert/strict";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { Issuer } from "../support/issuer.js";
import { skipWithout } from "../support/keys.js";
import { JOB, startPrometheus } from "./support/prometheus.js";
import { DASHBOARD, metricsIn, RULES } from "./support/shipped.js";

describe("under a live Prometheus", { skip: skipWithout("prometheus") || skipWithout("openssl") }, () => {
  let cluster, prometheus, locks, issuer, files;
  const write = (id, contents) => {
    for (const [name, text] of Object.entries(contents)) writeFileSync(join(files, `${id}.${name}`), text);
  };

  before(async () => {
    [issuer, files] = [new Issuer("authority"), temporaryDirectory()];
    const flags = { cert: "--peer-tls-cert", key: "--peer-tls-key", ca: "--peer-tls-ca", secret: "--peer-secret-file" };
    cluster = await startCluster({
      args(id) {
        write(id, { ...issuer.issue(id), secret: "shared" });
        const credentials = Object.entries(flags).flatMap(([name, flag]) => [flag, join(files, `${id}.${name}`)]);
        return [...credentials, "--metrics-locks", "cron/*", "--max-state-bytes", "128KiB"];
      },
    });
    prometheus = await startPrometheus(cluster.nodes);
    locks = connect({ endpoints: cluster.endpoints });
    await prometheus.clears("CleatNoLeader");
  });
  after(async () => {
    await locks?.close();
    await Promise.all([prometheus?.close(), cluster?.close()]);
  });

  describe("while every member runs", { concurrency: true }, () => {
    test("the state fills up and refuses requests, until locks are deleted", async () => {
      const grants = [];
      const fill = async () => {
        for (;;) grants.push(await locks.create(`ballast/${grants.length}`, { note: "n".repeat(1000) }));
      };
      await prometheus.until(async () => {
        await assert.rejects(fill(), { code: "limit", reason: "state_full" });
        return (await prometheus.now('ALERTS{alertname="CleatRefusingRequests",alertstate="firing"}')).length > 0;
      });
      await prometheus.fires("CleatStateNearlyFull");
      await Promise.all(grants.map(({ name, token }) => locks.delete(name, token)));
      for (const name of ["CleatStateNearlyFull", "CleatRefusingRequests"]) await prometheus.clears(name);
    });

    test("a certificate nears its end, its renewal is broken, and then it is renewed", async () => {
      write("n1", issuer.issue("n1", { from: -100, to: 1 }));
      const summary = await prometheus.fires("CleatCertificateExpiring", { setting: "peer_tls_cert" });
      assert.match(summary, /expires in 5\dm/);
      await prometheus.fires("CleatCertificateNearlyExpired", { severity: "critical" });
      write("n1", { cert: "half a file" });
      await prometheus.fires("CleatReloadFailed", { instance: cluster.nodes[0].endpoint });
      write("n1", issuer.issue("n1"));
      for (const name of ["ReloadFailed", "CertificateExpiring", "CertificateNearlyExpired"]) {
        await prometheus.clears(`Cleat${name}`);
      }
    });

    test("one member gets another peer secret, and then the right one", async () => {
      write("n3", { secret: "another" });
      const summary = await prometheus.fires("CleatLinkDown", { from: "n3", to: "n2", cause: "secret" });
      assert.equal(summary, `n3 of ${JOB} cannot connect to n2: secret.`);
      write("n3", { secret: "shared" });
      await prometheus.clears("CleatLinkDown");
    });
  });

  test("a job fails and the leader freezes; then it thaws, and the job succeeds", async () => {
    const job = "cron/nightly";
    await (await locks.acquire(job)).release({ result: "failed" });
    const leader = await cluster.leader();
    leader.freeze();
    await prometheus.fires("CleatMemberDown", { member: leader.id });
    await prometheus.fires("CleatJobNotSucceeding", { job: JOB, lock: job });
    leader.thaw();

    // It waits for another holder, which gives the dashboard a wait to show.
    const other = await locks.acquire(job);
    await locks.withLock(job, { onQueued: () => other.release() }, () => {});
    for (const name of ["CleatMemberDown", "CleatJobNotSucceeding"]) await prometheus.clears(name);
  });

  test("a member is killed and removed, the majority goes, and all come back", async () => {
    const [first, second] = await cluster.followers();
    await first.kill();
    await prometheus.fires("CleatMemberDown", { member: first.id });
    // The others' links to it are down, which is not worth a second alert.
    await prometheus.until(async () => {
      const refused = `{to="${first.id}",cause="refused"}`;
      return (await prometheus.now(`cleat_peer_link_up${refused} offset 1s unless on () ALERTS${refused}`)).length > 0;
    });
    await locks.cluster.removeMember(first.id);
    await prometheus.fires("CleatTooFewMembers");

    await second.kill();
    await prometheus.fires("CleatNoLeader", { severity: "critical" });

    rmSync(first.dataDirectory, { recursive: true });
    await Promise.all([first.start(), second.start()]);
    await eventually(() => locks.cluster.addMember(first.id, first.peerAddress));
    for (const name of ["CleatNoLeader", "CleatTooFewMembers", "CleatMemberDown"]) await prometheus.clears(name);
  });

  test("every metric that a rule reads is there, and no rule has failed", async () => {
    const names = await prometheus.api("label/__name__/values");
    for (const metric of RULES.flatMap(({ expr }) => metricsIn(expr))) assert.ok(names.includes(metric), metric);
    assert.equal(await prometheus.failedEvaluations(), 0);
  });

  test("every query of the dashboard has data, with the labels that its legend names", async () => {
    const variables = { __rate_interval: "5s" };
    for (const { name, query } of DASHBOARD.templating.list.filter(({ type }) => type === "query")) {
      const [, series, label] = /^label_values\((.+), (\w+)\)$/.exec(query);
      [variables[name]] = await prometheus.api(`label/${label}/values`, { "match[]": series });
    }
    assert.equal(variables.job, JOB);

    for (const { title, datasource, targets } of DASHBOARD.panels.filter(({ type }) => type !== "row")) {
      assert.equal(datasource.uid, "${datasource}", title);
      assert.ok(targets.length > 0, title);
      for (const { expr, legendFormat, instant } of targets) {
        const query = expr.replace(/\$(\w+)/g, (_, name) => variables[name]);
        const hasData = ({ metric, value, values = [value] }) =>
          values.some(([, number]) => Number.isFinite(Number(number))) &&
          Array.from(legendFormat.matchAll(/{{(\w+)}}/g)).every(([, label]) => label in metric);
        await eventually(async () => {
          const series = await (instant ? prometheus.now(query) : prometheus.sinceStart(query));
          return series.some(hasData) || assert.fail(`${title} has no data: ${query}`);
        });
      }
    }
  });
});
