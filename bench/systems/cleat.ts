import type { ChildProcess } from "node:child_process";
import { on, once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import type { Server } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import type { StatusReply } from "cleat";
import type { CycleFigures } from "#internal/cli/cycles.js";
import { Crowd, type CrowdShape } from "../crowd.js";
import { newDirectory, output, PROJECT, start, stop, until } from "../processes.js";
import { slowLink } from "../slow-link.js";
import { type Driver, runDriver } from "./drivers.js";
import type { CrowdHost, System, Workload } from "./system.js";

export const CLEAT = join(PROJECT, "bin/cleat.js");
const PEER_PORT = 23810;
const LINK_PORT = 23910;
const STALL_PROBE = new URL("../stall-probe.js", import.meta.url).href;

interface Options {
  nodes?: number;
  tls?: boolean;
  probeStalls?: boolean;
  /** Between members. */
  roundTripMs?: number;
  flags?: readonly string[];
}

interface Stall {
  readonly stallMs: number;
  readonly stallCpuMs: number;
}

export class CleatNode {
  readonly endpoint: string;
  readonly data: string;
  process: ChildProcess;
  readonly #number: number;
  readonly #cluster: {
    directory: string;
    args: string[];
    certificate: string | undefined;
    probeStalls: boolean;
  };

  constructor(
    number: number,
    cluster: {
      directory: string;
      args: string[];
      certificate: string | undefined;
      probeStalls: boolean;
    },
  ) {
    this.#number = number;
    this.#cluster = cluster;
    this.endpoint = `127.0.0.1:${23710 + number}`;
    this.data = join(cluster.directory, `n${number}`);
    this.process = this.#spawn();
  }

  async restart(): Promise<void> {
    this.process = this.#spawn();
    if (this.#cluster.probeStalls) {
      // Loading the program is one long step, before the node has anything to serve.
      await until(`${this.endpoint} to listen`, async () => (await this.#get("/healthz")).status === 200);
      await this.stallMs();
    }
    await this.ready();
  }

  async ready(): Promise<void> {
    await until(`${this.endpoint} to be ready`, async () => (await this.#get("/readyz")).status === 200);
  }

  async status(): Promise<StatusReply> {
    return JSON.parse((await this.#get("/v1/status")).body) as StatusReply;
  }

  async metric(name: string): Promise<number> {
    return Number(new RegExp(`^${name} (.+)$`, "m").exec((await this.#get("/metrics")).body)?.[1]);
  }

  async stallMs(): Promise<number> {
    return (await this.stall()).stallMs;
  }

  /** The longest stall of its event loop since this was last asked. */
  async stall(): Promise<Stall> {
    this.process.send({});
    // A node sends a message of its own when it has started.
    for await (const [message] of on(this.process, "message") as AsyncIterable<[Stall | string]>) {
      if (typeof message === "object") return message;
    }
    throw new Error(`${this.endpoint} has no stall probe.`);
  }

  #spawn(): ChildProcess {
    const { args, probeStalls } = this.#cluster;
    const serve = [CLEAT, "serve", "--id", `n${this.#number}`, "--data", this.data, "--listen", this.endpoint, ...args];
    serve.push("--peer-listen", `127.0.0.1:${PEER_PORT + this.#number}`);
    if (!probeStalls) return start(process.execPath, serve);
    return start(process.execPath, ["--import", STALL_PROBE, ...serve], {
      stdio: ["ignore", "ignore", "ignore", "ipc"],
    });
  }

  async #get(path: string): Promise<{ status: number | undefined; body: string }> {
    const { certificate } = this.#cluster;
    const request = certificate
      ? https.get(`https://${this.endpoint}${path}`, { ca: readFileSync(certificate), agent: false })
      : http.get(`http://${this.endpoint}${path}`, { agent: false });
    const [response] = (await once(request, "response")) as [http.IncomingMessage];
    return { status: response.statusCode, body: await text(response) };
  }
}

export class CleatCluster implements CrowdHost {
  readonly warmupSeconds = 3;
  readonly #certificate: string | undefined;
  readonly #links: Server[];

  private constructor(
    readonly nodes: CleatNode[],
    certificate: string | undefined,
    links: Server[],
  ) {
    this.#certificate = certificate;
    this.#links = links;
  }

  static async start(options: Options = {}): Promise<CleatCluster> {
    const { nodes: count = 3, tls = false, probeStalls = false, roundTripMs, flags = [] } = options;
    const directory = newDirectory();
    const numbers = [...Array(count).keys()];
    const links = await Promise.all(
      numbers.flatMap((number) => (roundTripMs ? slowLink(LINK_PORT + number, PEER_PORT + number, roundTripMs) : [])),
    );
    const dialled = roundTripMs ? LINK_PORT : PEER_PORT;
    const args = [...flags, "--cluster", numbers.map((number) => `n${number}=127.0.0.1:${dialled + number}`).join(",")];
    const [certificate, key] = [join(directory, "cert.pem"), join(directory, "key.pem")];
    if (tls) {
      await output("openssl", [
        ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=bench"],
        ...["-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost", "-keyout", key, "-out", certificate],
      ]);
      args.push("--tls-cert", certificate, "--tls-key", key);
      args.push("--peer-tls-cert", certificate, "--peer-tls-key", key, "--peer-tls-ca", certificate);
    }
    const shared = { directory, args, certificate: tls ? certificate : undefined, probeStalls };
    const nodes = numbers.map((number) => new CleatNode(number, shared));
    await Promise.all(nodes.map((node) => node.ready()));
    return new CleatCluster(nodes, shared.certificate, links);
  }

  get endpoints(): string[] {
    return this.nodes.map((node) => node.endpoint);
  }

  /** As with a JVM, the servers' compiled code takes a while to be in place. */
  async warmUp(): Promise<void> {
    await this.drive("spread", 1);
  }

  async drive(workload: Workload, seconds: number, endpoints = this.endpoints): Promise<CycleFigures> {
    const keys = [`duration=${seconds}`, `warmup=${this.warmupSeconds}`];
    const flags = [
      "--json",
      "--endpoints",
      endpoints.join(","),
      ...(this.#certificate ? ["--ca", this.#certificate] : []),
    ];
    return JSON.parse(await output(process.execPath, [CLEAT, "bench", workload, ...keys, ...flags])) as CycleFigures;
  }

  /** Drives the leader with another caller than the Node client. */
  async driveWith(driver: Driver, workload: Workload, seconds: number): Promise<CycleFigures> {
    const endpoints = [(await this.leaderNode()).endpoint];
    return runDriver(driver, { endpoints, workload, warmupSeconds: this.warmupSeconds, seconds });
  }

  gather(shape: CrowdShape): Promise<Crowd> {
    const driver = [process.execPath, join(PROJECT, "build/bench/drivers/crowd.js"), this.endpoints.join(",")];
    return Crowd.gather(shape, (counts) => [...driver, ...counts, ...(this.#certificate ? [this.#certificate] : [])]);
  }

  leaderNode(): Promise<CleatNode> {
    return until("Cleat's leader", async () => {
      const statuses = await Promise.all(this.nodes.map((node) => node.status().catch(() => undefined)));
      return this.nodes[statuses.findIndex((status) => status?.role === "leader")];
    });
  }

  async follower(): Promise<CleatNode> {
    const leader = await this.leaderNode();
    return this.nodes.find((node) => node !== leader) ?? leader;
  }

  async term(): Promise<number> {
    return (await (await this.leaderNode()).status()).term;
  }

  async leader(): Promise<ChildProcess> {
    return (await this.leaderNode()).process;
  }

  processes(): ChildProcess[] {
    return this.nodes.map((node) => node.process);
  }

  async stop(): Promise<void> {
    await Promise.all(this.processes().map((each) => stop(each)));
    for (const link of this.#links) link.close();
  }
}

export async function withCluster<Result>(
  options: Options,
  task: (cluster: CleatCluster) => Promise<Result>,
): Promise<Result> {
  const cluster = await CleatCluster.start(options);
  return task(cluster).finally(() => cluster.stop());
}

export const cleat: System<CleatCluster> = {
  name: "Cleat",
  missing: () => undefined,
  async start(warm = true) {
    const cluster = await CleatCluster.start();
    if (!warm) return cluster;
    await cluster.warmUp();
    // Large batches warm what runs for each command, but not what runs for each message.
    await cluster.drive("fleet", 12);
    return cluster;
  },
};
