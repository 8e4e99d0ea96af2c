// What the Helm chart renders. The files named *.pods.js run it, and need a Kubernetes cluster.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { parse, parseAllDocuments } from "yaml";
import { loadConfig } from "../../dist/config/node-config.js";
import { renderedFiles } from "../../scripts/render-kubernetes.js";
import { ROOT } from "../package/support/npm.js";
import { temporaryDirectory } from "../support/cluster.js";
import { Issuer } from "../support/issuer.js";
import { pemKey, skipWithout } from "../support/keys.js";

const textOf = (file) => readFileSync(join(ROOT, file), "utf8");

/** Gives a function that finds an object by its kind and name, or throws what Helm said. */
function render(values = {}, release = "cleat") {
  const args = ["template", release, "deploy/helm/cleat", "--namespace", "locks", "--values", "-"];
  const input = JSON.stringify({ image: { repository: "example/cleat" }, ...values });
  const { status, stdout, stderr } = spawnSync("helm", args, { cwd: ROOT, input, encoding: "utf8" });
  if (status !== 0) throw new Error(stderr);
  const all = parseAllDocuments(stdout).flatMap((document) => document.toJS() ?? []);
  const find = (kind, name) =>
    all.find((each) => each.kind === kind && (name ?? each.metadata.name) === each.metadata.name);
  return Object.assign(find, { all });
}

/** The configuration that a member's pod would start with. */
function configOf(find, id, tls = {}) {
  const { args, env, volumeMounts } = find("StatefulSet").spec.template.spec.containers[0];
  const root = temporaryDirectory();
  for (const { mountPath } of volumeMounts) mkdirSync(join(root, mountPath), { recursive: true });
  const write = (file, text) => writeFileSync(join(root, "etc/cleat", file), text);
  write("config/cleat.yaml", find("ConfigMap").data["cleat.yaml"]);
  for (const [file, data] of Object.entries(find("Secret").data)) write(`secrets/${file}`, Buffer.from(data, "base64"));
  for (const [file, text] of Object.entries(tls)) write(`tls/${file}`, text);
  const variables = env.map(({ name, value = id }) => [name, value.replace(/^\//, `${root}/`)]);
  return loadConfig({ flags: { config: join(root, args.at(-1)) }, env: Object.fromEntries(variables) });
}

describe("the Helm chart", { skip: skipWithout("helm") || skipWithout("openssl") }, () => {
  test("is what the files that are made from it have", () => {
    for (const [file, text] of Object.entries(renderedFiles())) {
      assert.equal(textOf(file), text, `${file} is out of date. Run: npm run render:kubernetes`);
    }
    assert.equal(parse(textOf("deploy/helm/cleat/Chart.yaml")).appVersion, JSON.parse(textOf("package.json")).version);
  });

  test("gives each member a configuration that loads, whatever the release's name and values", async () => {
    const { cert, key, ca } = new Issuer("authority").issue("cleat");
    const ops = pemKey(temporaryDirectory(), "ops");
    const values = {
      members: 5,
      maxStateBytes: "0.25Gi",
      tls: { secretName: "tls", clientCertificates: true },
      policies: { admin_policies: [{ keys: [ops.publicText] }], client_policies: [{ sources: "10.0.0.0/8" }] },
      config: { metricsLocks: ["cron/*"], trailing_entries: 2_000_000 },
    };

    const config = await configOf(render(values, "ops"), "ops-cleat-4", {
      "tls.crt": cert,
      "tls.key": key,
      "ca.crt": ca,
    });

    assert.deepEqual(config.peers.cluster.at(-1), { id: "ops-cleat-4", address: "ops-cleat-4.ops-cleat-peers:7877" });
    assert.deepEqual([config.peers.tlsName, config.tls.ca, config.peers.tls.ca], ["ops-cleat.locks.svc", ca, ca]);
    assert.deepEqual([config.safeStop, config.maxStateBytes, config.trailingEntries], [true, 256 << 20, 2_000_000]);
    assert.deepEqual(
      [config.access.admin.length, config.access.client.length, config.metricsLocks],
      [2, 2, ["cron/*"]],
    );
    assert.ok(config.access.allowedHosts.includes("ops-cleat.locks"));
  });

  test("restarts the members for a new setting, and not for a new number of them", () => {
    const podOf = (values) => render(values)("StatefulSet").spec.template;
    assert.deepEqual(podOf({ members: 5 }), podOf());
    assert.notDeepEqual(podOf({ config: { log_level: "debug" } }), podOf());
  });

  test("selects no job's pod as a member, and has what Prometheus needs", () => {
    const prometheus = { annotations: true, podMonitor: true, rules: true, labels: { release: "watching" } };
    const find = render({ prometheus, backup: { enabled: true }, image: { repository: "a", tag: 20261230 } });
    const { metadata, spec } = find("StatefulSet").spec.template;
    const jobs = find.all.filter(({ kind }) => kind === "Job").map((job) => job.spec.template);

    for (const pod of [...jobs, find("CronJob").spec.jobTemplate.spec.template, find("Pod")]) {
      assert.notDeepEqual(pod.metadata.labels, find("Service", "cleat").spec.selector);
    }
    assert.equal(spec.containers[0].image, "a:20261230");
    assert.equal(metadata.annotations["prometheus.io/port"], "7777");
    assert.deepEqual(find("PodMonitor").spec.selector.matchLabels, metadata.labels);
    assert.deepEqual(find("PrometheusRule").spec, parse(textOf("deploy/alerts.yml")));
    assert.equal(find("PrometheusRule").metadata.labels.release, "watching");
  });

  test("refuses values that are unknown, out of range or at odds, and says which", () => {
    for (const [values, message] of [
      [{ image: {} }, /Set image.repository/],
      [{ replicas: 5 }, /replicas/],
      [{ members: 0 }, /members/],
      [{ antiAffinity: "required" }, /antiAffinity/],
      [{ resources: { limits: { memory: "128Mi" } } }, /at least 256Mi/],
      [{ maxStateBytes: "1Gi" }, /a memory limit of 1Gi holds a state of 320Mi at most/],
      [{ config: { "max-state-bytes": "1GiB" } }, /Set maxStateBytes/],
      [{ config: { safe_stop: false } }, /no effect/],
      [{ tls: { clientCertificates: true } }, /needs tls.secretName/],
      [{ secrets: { admin: "mine" } }, /needs secrets.members/],
    ]) {
      assert.throws(() => render(values), message);
    }
  });
});
