// A namespace of the current context for one test file, with the restricted level of pod security.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { ROOT } from "../../package/support/npm.js";
import { CLEAT, eventually, temporaryDirectory } from "../../support/cluster.js";
import { inheritedEnvironment } from "../../support/environment.js";
import { blocksOf } from "../../support/manual.js";
import { buildImage } from "./images.js";

export const manual = blocksOf("kubernetes.md");
export const soon = (check) => eventually(check, { timeoutMs: 240_000, intervalMs: 1000 });

const CALLER_POD = {
  securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
  terminationGracePeriodSeconds: 1,
  enableServiceLinks: false,
};
const UNPRIVILEGED = { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } };

export class Namespace {
  name = `cleat-test-${randomUUID().slice(0, 8)}`;
  /** It has a copy of `deploy`, with the image's name put in. */
  directory = temporaryDirectory();
  image = buildImage();
  #env = { ...inheritedEnvironment(), PATH: `${join(this.directory, "bin")}:${process.env.PATH}` };

  async open() {
    const config = await this.sh("kubectl config view --raw --flatten --minify");
    this.#env.KUBECONFIG = join(this.directory, "kubeconfig");
    writeFileSync(this.#env.KUBECONFIG, config, { mode: 0o600 });
    mkdirSync(join(this.directory, "bin"));
    symlinkSync(CLEAT, join(this.directory, "bin/cleat"));
    cpSync(join(ROOT, "deploy"), join(this.directory, "deploy"), { recursive: true });
    for (const file of ["deploy/kubernetes.yaml", "deploy/kubernetes-restore.yaml"]) {
      this.writeManifest(file, readFileSync(join(ROOT, file), "utf8"), this.image);
    }
    await this.sh(`kubectl create namespace ${this.name}
      kubectl label namespace ${this.name} pod-security.kubernetes.io/enforce=restricted
      kubectl config set-context --current --namespace ${this.name}`);
    const container = {
      name: "callers",
      image: this.image.name,
      command: ["sleep", "infinity"],
      resources: { requests: { cpu: "100m" } },
    };
    const spec = { ...CALLER_POD, containers: [{ ...container, securityContext: UNPRIVILEGED }] };
    await soon(() => this.apply({ apiVersion: "v1", kind: "Pod", metadata: { name: "callers" }, spec }));
    return this;
  }

  /** With that image, and for a cluster that may have only one machine. */
  writeManifest(file, text, image) {
    const portable = text.replace(/^ +requiredDuringScheduling.*\n.*\n.*\n.*\n/m, "");
    writeFileSync(join(this.directory, file), portable.replace("registry.example.com/cleat:0.1.0", image.name));
  }

  /** Runs shell text, such as the manual's, and gives what it printed. */
  sh(script, input = "") {
    const { repository, tag } = this.image;
    const text = script.replace("registry.example.com/cleat,image.tag=0.1.0", `${repository},image.tag=${tag}`);
    return new Promise((resolve, reject) => {
      const options = { cwd: this.directory, env: this.#env, maxBuffer: 1 << 26 };
      const child = execFile("bash", ["-euo", "pipefail", "-c", text], options, (error, stdout) =>
        error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout.trim()),
      );
      child.stdin.on("error", () => {}).end(input);
    });
  }

  apply(object) {
    return this.sh("kubectl apply -f -", JSON.stringify(object));
  }

  async get(what) {
    return JSON.parse(await this.sh(`kubectl get ${what} --output json`));
  }

  /** The command line, in the callers' pod and through the service. */
  cleat(words) {
    return this.sh(`kubectl exec callers -- cleat ${words} ${this.flags ?? "--endpoints cleat:7777"}`);
  }

  async status() {
    return JSON.parse(await this.cleat("status --json"));
  }

  /** Waits until the cluster has that many members, all of them voting, with nothing to warn of. */
  settled(count = 3) {
    return soon(async () => {
      const status = await this.status();
      const voters = status.members.filter(({ role, reachable }) => role !== "learner" && reachable);
      assert.deepEqual([voters.length, status.members.length, status.warnings], [count, count, []]);
      return status;
    });
  }

  /** Each member's pod and how often it has been restarted, by name. */
  async lives() {
    const { items } = await this.get("pods --selector app.kubernetes.io/name=cleat");
    const lifeOf = ({ metadata, status }) => `${metadata.uid} ${status.containerStatuses?.[0].restartCount}`;
    return Object.fromEntries(items.map((pod) => [pod.metadata.name, lifeOf(pod)]));
  }

  /** Sends a signal to the node in a pod. */
  signal(pod, name) {
    const script = `for p in /proc/[0-9]*; do if grep -qa "cleat[.]js.serve" $p/cmdline; then kill -${name} \${p#/proc/}; fi; done`;
    return this.sh(`kubectl exec ${pod} -- sh -c '${script}'`);
  }

  /** Callers in a pod, which hold, wait and contend through the service. See operations/support/load.js. */
  async startCallers(t, options) {
    const entryPoints = [fileURLToPath(new URL("callers-main.js", import.meta.url))];
    const [{ text }] = buildSync({
      entryPoints,
      bundle: true,
      platform: "node",
      format: "esm",
      write: false,
    }).outputFiles;
    await this.sh("kubectl wait --for condition=Ready --timeout 3m pod/callers");
    await this.sh("kubectl exec -i callers -- sh -c 'cat > /tmp/callers.mjs'", text);
    const settings = JSON.stringify({ endpoint: "cleat:7777", kinds: ["library", "library"], ...options });
    const child = spawn("kubectl", ["exec", "-i", "callers", "--", "node", "/tmp/callers.mjs", settings], {
      env: this.#env,
    });
    const [errors, closed] = [child.stderr.toArray(), once(child, "close")];
    const answers = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    child.stdin.on("error", () => {});
    t.after(() => child.kill());
    const ask = async (step) => {
      child.stdin.write(`${step}\n`);
      if ((await answers.next()).done) assert.fail(`The callers failed:\n${(await errors).join("")}`);
    };
    await ask("progress");
    return {
      progress: () => ask("progress"),
      async finish() {
        await ask("finish");
        child.stdin.end();
        await closed;
      },
    };
  }

  /** Volumes that were made by hand are not handed out again by themselves. This does it for ours, if they are here. */
  async recycleVolumes() {
    const claims = (await this.get("persistentvolumeclaims")).items.map(({ metadata }) => metadata.uid);
    for (const { metadata, spec } of (await this.get("persistentvolumes")).items) {
      const wasOurs = spec.claimRef?.namespace === this.name && !claims.includes(spec.claimRef.uid);
      if (!wasOurs || !spec.local || !existsSync(spec.local.path)) continue;
      for (const entry of readdirSync(spec.local.path)) rmSync(join(spec.local.path, entry), { recursive: true });
      await this.sh(`kubectl patch persistentvolume ${metadata.name} --patch 'spec: { claimRef: null }'`);
    }
  }

  /** What a person would want to see after a failure. */
  describe() {
    return this.sh(`kubectl get pods,persistentvolumeclaims; kubectl events | tail -n 30
      for pod in $(kubectl get pods --output name); do echo "$pod"; kubectl logs --tail 25 "$pod" || true; done`);
  }

  async close() {
    await this.sh(`kubectl delete statefulsets,cronjobs,jobs --all
      kubectl delete pods --all --now
      kubectl delete persistentvolumeclaims --all
      kubectl delete namespace ${this.name} --wait=false`);
    await this.recycleVolumes();
  }
}

/** Runs steps in order in a new namespace. Each builds on the one before, so the first failure ends them. */
export async function inNamespace(t, steps) {
  const namespace = new Namespace();
  t.after(() => namespace.close());
  await namespace.open();
  for (const [name, step] of Object.entries(steps)) {
    let hasPassed = false;
    await t.test(name, async (t) => {
      await step(namespace, t);
      hasPassed = true;
    });
    if (!hasPassed) return t.diagnostic(await namespace.describe());
  }
}
