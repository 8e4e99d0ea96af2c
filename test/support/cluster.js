// Clusters of real `cleat serve` processes, and the command line, for tests.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { inheritedEnvironment } from "./environment.js";
import { freePort } from "./ports.js";

export { freePort };
export const CLEAT = fileURLToPath(new URL("../../bin/cleat.js", import.meta.url));

const children = new Set();
const directories = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  for (const directory of directories) rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
});
// The test runner ends a file that overruns with a signal, which would skip the handler above.
for (const signal of ["SIGTERM", "SIGINT"]) process.once(signal, () => process.exit(1));

/** A directory that is removed when this process ends. */
export function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), "cleat-test-"));
  directories.add(directory);
  return directory;
}

/** Calls `check` until it neither throws nor returns false, null or undefined, and gives its result. */
export async function eventually(check, { timeoutMs = 30_000, intervalMs = 25 } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    let failure;
    try {
      const result = await check();
      if (result !== false && result !== null && result !== undefined) return result;
    } catch (error) {
      failure = error;
    }
    if (performance.now() > deadline) throw failure ?? new Error(`Still not so after ${timeoutMs} ms: ${check}`);
    await sleep(intervalMs);
  }
}

/** Starts the command line, with none of the developer's own CLEAT_* variables. `output` fills as it prints. */
export function spawnCleat(args, { env, cwd, stdio = "pipe", prelude, program: main = CLEAT } = {}) {
  // `prelude` is shell code, such as a ulimit, that runs first in the same process.
  const shell = prelude === undefined ? [] : ["sh", "-c", `${prelude}; exec "$@"`, "sh"];
  const [program, ...words] = [...shell, process.execPath, main, ...args];
  const child = spawn(program, words, {
    env: { ...inheritedEnvironment(), ...env },
    cwd,
    stdio,
  });
  children.add(child);
  child.once("exit", () => children.delete(child));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"])
    child[name]?.setEncoding("utf8").on("data", (text) => (output[name] += text));
  const done = once(child, "close").then(([code, signal]) => ({ code, signal, ...output }));
  return { child, output, done };
}

/** Runs the command line to its end: `{ code, stdout, stderr }`. */
export async function cleat(args, { input = "", ...options } = {}) {
  const { child, done } = spawnCleat(args, options);
  child.stdin.on("error", () => {}).end(input);
  const { code, stdout, stderr } = await done;
  return { code, stdout, stderr };
}

/**
 * One HTTP request on a connection of its own: `{ status, headers, text, body }`. An object as `body` is sent as JSON.
 * The other options are those of `https.request`, such as `headers`, `localAddress`, `signal` and `ca`.
 */
export function request(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const method = body === undefined ? "GET" : "POST";
    const outgoing = (url.startsWith("https:") ? https : http).request(url, { method, agent: false, ...options });
    outgoing.on("error", reject).on("response", (response) => {
      const { statusCode: status, headers } = response;
      response
        .setEncoding("utf8")
        .toArray()
        .then((chunks) => {
          const text = chunks.join("");
          return {
            status,
            headers,
            text,
            body: text && /json/.test(headers["content-type"]) ? JSON.parse(text) : null,
          };
        })
        .then(resolve, reject);
    });
    outgoing.end(body?.constructor === Object ? JSON.stringify(body) : body);
  });
}

class TestNode {
  #run;
  #earlierLogs = "";
  #isFrozen = false;

  /** `args`, `env` and `program` may be changed between runs. */
  constructor({ id, host, port, peerPort, dataDirectory, args, env, tls, program }) {
    Object.assign(this, { id, port, dataDirectory, args, env, tls, program });
    this.listen = `${host}:${port}`;
    this.endpoint = `127.0.0.1:${port}`;
    this.peerAddress = `127.0.0.1:${peerPort}`;
    this.url = `${tls ? "https" : "http"}://${this.endpoint}`;
  }

  get pid() {
    return this.#run?.child.pid;
  }

  get isRunning() {
    return this.#run?.child.exitCode === null && this.#run.child.signalCode === null;
  }

  get isAnswering() {
    return this.isRunning && !this.#isFrozen;
  }

  /** All that it has printed, over all of its runs. */
  logs() {
    return this.#earlierLogs + (this.#run ? this.#run.output.stdout + this.#run.output.stderr : "");
  }

  request(path, options) {
    return request(this.url + path, { ...this.tls, ...options });
  }

  async status() {
    return (await this.request("/v1/status", { signal: AbortSignal.timeout(5000) })).body;
  }

  /** Resolves once its port answers, which takes no majority. */
  async start({ prelude } = {}) {
    if (this.isRunning) throw new Error(`${this.id} is running already`);
    const own = ["--id", this.id, "--data", this.dataDirectory, "--listen", this.listen];
    this.#earlierLogs = this.logs();
    this.#isFrozen = false;
    // A node stops when this channel closes, so none is left behind even if the test process is killed outright.
    const stdio = ["ignore", "pipe", "pipe", "ipc"];
    const options = { env: this.env, program: this.program, prelude, stdio };
    this.#run = spawnCleat(["serve", ...own, "--peer-listen", this.peerAddress, ...this.args], options);
    const ended = await Promise.race([once(this.#run.child, "message").then(() => undefined), this.#run.done]);
    if (ended) throw new Error(`${this.id} ended (${ended.code ?? ended.signal}) as it started:\n${ended.stderr}`);
  }

  /** Resolves with `{ code, signal }` once the process has gone. SIGHUP, which ends nothing, resolves at once. */
  async kill(signal = "SIGKILL") {
    this.#run?.child.kill(signal);
    if (signal === "SIGHUP" || !this.#run) return undefined;
    this.thaw();
    return this.exited();
  }

  async exited() {
    const { code, signal } = await this.#run.done;
    return { code, signal };
  }

  freeze() {
    this.#isFrozen = this.#run.child.kill("SIGSTOP");
  }

  thaw() {
    this.#isFrozen = false;
    this.#run.child.kill("SIGCONT");
  }
}

/**
 * Starts a cluster, and resolves once every node is ready.
 *
 * `args` are more flags for `serve`, or a function from a node's id to them. `config` is the text of a YAML file that
 * all nodes share, at `configFile`. `host` is where they listen for clients. If they serve TLS, give `tls: { ca }`.
 * `advertise` is a function from a node to the address at which its peers are to dial it, such as a proxy's.
 * `program` is another release's command line to run.
 */
export async function startCluster(options = {}) {
  const { nodes: count = 3, args = [], env, config, host = "127.0.0.1", tls, advertise, program } = options;
  const directory = temporaryDirectory();
  const configFile = join(directory, "cleat.yaml");
  if (config !== undefined) writeFileSync(configFile, config);
  const nodes = [];

  async function planNode() {
    const id = `n${nodes.length + 1}`;
    const own = [...(config === undefined ? [] : ["--config", configFile]), ...(args.call ? args(id) : args)];
    const ports = { port: await freePort(), peerPort: await freePort() };
    nodes.push(new TestNode({ id, host, ...ports, dataDirectory: join(directory, id), args: own, env, tls, program }));
    return nodes.at(-1);
  }

  const cluster = {
    nodes,
    directory,
    configFile,
    get endpoints() {
      return nodes.map((node) => node.endpoint);
    },
    /** For `cleat(args, { env: cluster.env })`. */
    get env() {
      return { CLEAT_ENDPOINTS: cluster.endpoints.join(",") };
    },
    /** The node that leads, once it has a majority behind it. */
    leader: () =>
      eventually(async () => {
        for (const node of nodes.filter((candidate) => candidate.isAnswering)) {
          if ((await node.status()).role === "leader" && (await node.request("/readyz")).status === 200) return node;
        }
        throw new Error(`No node leads.\n${cluster.logs()}`);
      }),
    /** The other nodes that are running and not frozen. */
    async followers() {
      const leader = await cluster.leader();
      return nodes.filter((node) => node !== leader && node.isAnswering);
    },
    /** Resolves once every node that is running and not frozen has caught up with a majority. */
    async ready() {
      for (const node of nodes.filter((candidate) => candidate.isAnswering)) {
        await eventually(async () => {
          if ((await node.request("/readyz")).status === 200) return true;
          throw new Error(`${node.id} is not ready.\n${cluster.logs()}`);
        });
      }
    },
    /** One more node, with ports and a directory, that is not started and has no `--cluster`. */
    planNode,
    /** Starts one more node with `--join`. Adding it as a member is up to the test. */
    async startJoiner() {
      const node = await planNode();
      node.args.push("--join");
      await node.start();
      return node;
    },
    logs: () => nodes.map((node) => node.logs()).join(""),
    async close() {
      await Promise.all(nodes.map((node) => node.kill("SIGKILL")));
      rmSync(directory, { recursive: true, force: true });
    },
  };

  try {
    while (nodes.length < count) await planNode();
    const addresses = await Promise.all(nodes.map(advertise ?? ((node) => node.peerAddress)));
    const members = nodes.map((node, index) => `${node.id}=${addresses[index]}`).join(",");
    for (const node of nodes) node.args.unshift("--cluster", members);
    await Promise.all(nodes.map((node) => node.start()));
    await cluster.ready();
    return cluster;
  } catch (error) {
    await cluster.close();
    throw error;
  }
}
