import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { get } from "node:http";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { CleatError } from "../../protocol/errors.js";
import { DEFAULT_PORT, PEER_PORT_OFFSET } from "../../protocol/ports.js";
import { columns, escapeText, print, tell, usageError } from "../output.js";
import { parseServerFlags } from "./server-flags.js";

const PROGRAM = fileURLToPath(new URL("../../../bin/cleat.js", import.meta.url));
const HOST = "127.0.0.1";
const MOST_NODES = 9;
const START_LIMIT_MS = 60_000;

const EXAMPLES = `
Examples:
  cleat dev
  cleat dev --nodes 5 --port 8800
  cleat dev --data ./locks`;

interface DevPlan {
  readonly id: string;
  readonly port: number;
  readonly args: readonly string[];
}

interface DevNode extends DevPlan {
  readonly child: ChildProcess;
  /** Says how the process ended. */
  readonly ended: Promise<string>;
}

/** Runs a cluster of child processes on loopback until it is told to stop, or none of them is left. */
export async function dev(args: string[]): Promise<number> {
  const command = new Command("cleat dev")
    .description("Start a local cluster, one process a node.")
    .option("--nodes <count>", "How many nodes", "3")
    .option("--port <port>", `The first node's port; peer ports are ${PEER_PORT_OFFSET} higher`, `${DEFAULT_PORT}`)
    .option("--data <dir>", "Keep the state here (default: a temporary directory, removed at the end)")
    .addHelpText("after", EXAMPLES);
  if (!(await parseServerFlags(command, args))) return 0;
  const options = command.opts<{ nodes: string; port: string; data?: string }>();
  const count = wholeNumber("--nodes", options.nodes, MOST_NODES);
  const firstPort = wholeNumber("--port", options.port, 65_536 - PEER_PORT_OFFSET - count);
  const ports = Array.from({ length: count }, (_, index) => firstPort + index);
  for (const port of ports.flatMap((port) => [port, port + PEER_PORT_OFFSET])) await checkFree(port);

  const interrupt = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => interrupt.abort());
  const interrupted = once(interrupt.signal, "abort");
  const directory = options.data ? resolve(options.data) : await mkdtemp(join(tmpdir(), "cleat-dev-"));
  const nodes = plan(ports, directory).map(launch);
  try {
    await untilReady(nodes, interrupt.signal);
    if (interrupt.signal.aborted) return 0;
    await print(welcome(nodes));
    const allEnded = Promise.all(nodes.map((node) => reportEnd(node, interrupt.signal)));
    return await Promise.race([interrupted.then(() => 0), allEnded.then(() => 1)]);
  } finally {
    for (const { child } of nodes) child.kill("SIGTERM");
    // A node that someone has frozen, to see what happens, would never act on the signal.
    for (const { child } of nodes) child.kill("SIGCONT");
    await Promise.all(nodes.map((node) => node.ended));
    if (!options.data) await rm(directory, { recursive: true, force: true });
  }
}

function wholeNumber(flag: string, text: string, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= max) return Number(text);
  throw usageError(`${flag} must be a whole number from 1 to ${max}.`);
}

/** If another cluster had the port, its answers could pass for those of the nodes started here. */
async function checkFree(port: number): Promise<void> {
  const server = createServer().listen(port, HOST);
  try {
    await once(server, "listening");
  } catch (error) {
    const problem = (error as NodeJS.ErrnoException).code === "EADDRINUSE" ? "is in use" : "cannot be opened";
    throw usageError(`Port ${port} ${problem}. Is a cluster running already? --port chooses other ports.`);
  }
  await once(server.close(), "close");
}

function plan(ports: readonly number[], directory: string): DevPlan[] {
  const peerOf = (port: number): string => `${HOST}:${port + PEER_PORT_OFFSET}`;
  const members = ports.map((port, index) => ({ id: `n${index + 1}`, port, peer: peerOf(port) }));
  const cluster = members.map(({ id, peer }) => `${id}=${peer}`).join(",");
  return members.map(({ id, port, peer }) => {
    const flags = { id, data: join(directory, id), listen: `${HOST}:${port}`, "peer-listen": peer, cluster };
    return { id, port, args: ["serve", ...Object.entries(flags).flatMap(([flag, value]) => [`--${flag}`, value])] };
  });
}

function launch(node: DevPlan): DevNode {
  const child = spawn(process.execPath, [PROGRAM, ...node.args], {
    env: { CLEAT_LOG_LEVEL: "warn", ...process.env },
    // The channel closes even if we are killed outright, and the node then stops by itself.
    stdio: ["ignore", "ignore", "inherit", "ipc"],
    // Ctrl-C reaches us alone, so that a node's end is never reported as a surprise.
    detached: process.platform !== "win32",
  });
  const ended = new Promise<string>((resolve) => {
    child.once("exit", (code, signal) => resolve(signal ? `was ended by ${signal}` : `exited with code ${code}`));
    child.on("error", (error) => resolve(`failed: ${error.message}`));
  });
  return { ...node, child, ended };
}

async function untilReady(nodes: readonly DevNode[], interrupt: AbortSignal): Promise<void> {
  let failure: string | undefined;
  for (const { id, ended } of nodes) void ended.then((how) => (failure ??= `${id} ${how} before the cluster was up.`));
  const deadline = performance.now() + START_LIMIT_MS;
  for (const { port } of nodes) {
    while (!interrupt.aborted && !(await isReady(port))) {
      if (failure !== undefined) throw usageError(failure);
      if (performance.now() > deadline) throw new CleatError("unavailable", "The nodes have not elected a leader.");
      await sleep(25);
    }
  }
}

function isReady(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const options = { host: HOST, port, path: "/readyz", agent: false, signal: AbortSignal.timeout(2000) };
    get(options, (response) => resolve(response.resume().statusCode === 200)).on("error", () => resolve(false));
  });
}

async function reportEnd({ id, args, ended }: DevNode, interrupt: AbortSignal): Promise<void> {
  const how = await ended;
  if (!interrupt.aborted) await tell(`${id} ${how}. To bring it back: ${[program(), ...args.map(quote)].join(" ")}`);
}

/** How to call us from another terminal, where npm has not put us on the path. */
function program(): string {
  if (process.env.npm_command === undefined && !process.argv[1]?.endsWith(".js")) return "cleat";
  return resolve("bin", "cleat.js") === PROGRAM ? "node bin/cleat.js" : `node ${quote(PROGRAM)}`;
}

function quote(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function welcome(nodes: readonly DevNode[]): string {
  const cleat = escapeText(program());
  const endpoints = nodes.map(({ port }) => `${HOST}:${port}`);
  const isDefault = nodes[0]?.port === DEFAULT_PORT && nodes.length === 3;
  const steps = [
    ...(isDefault ? [] : [`export CLEAT_ENDPOINTS=${endpoints.join(",")}`]),
    `TOKEN=$(${cleat} acquire demo ttl=5m)`,
    `${cleat} show demo`,
    `${cleat} release demo $TOKEN`,
    `${cleat} run demo -- echo "I hold the lock"`,
    `${cleat} status`,
    `curl -X POST 'http://${endpoints[0]}/v1/locks/demo/acquire?ttl=30s'`,
  ];
  const rows = nodes.map(({ id, port, child }) => [id, `http://${HOST}:${port}/`, `pid ${child.pid}`]);
  return `Cleat is ready.

${columns(rows, "  ")}

In another terminal, try:

${steps.map((step) => `  ${step}`).join("\n")}

${nodes.length >= 3 ? "Kill any one node, and the others carry on. " : ""}Ctrl-C stops the cluster.`;
}
