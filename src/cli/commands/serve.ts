import { Command, Option } from "commander";
import type { Logger } from "pino";
import { formatHostPort, isLoopback } from "../../config/addresses.js";
import { loadConfig, type NodeConfig } from "../../config/node-config.js";
import { SETTING_KEYS, SETTINGS } from "../../config/settings.js";
import type { ConfigSources } from "../../config/sources.js";
import { flagOf } from "../../config/spellings.js";
import { restrainHeapGrowth } from "../../server/heap-growth.js";
import { openLog } from "../../server/logging.js";
import { Reloader } from "../../server/reloader.js";
import type { RunningNode } from "../../server/running-node.js";
import { waitUntilSpared } from "../../server/safe-stop.js";
import { parseServerFlags } from "./server-flags.js";

const EXAMPLES = `
Each flag is also a variable (--peer-listen is CLEAT_PEER_LISTEN) and a key of the config file (peer_listen),
in that order of precedence. SIGHUP reloads the access policy. Certificates and the peer secret
are taken up whenever their files change.

Examples:
  cleat serve
  cleat serve --config /etc/cleat/cleat.yaml
  cleat serve --id n1 --data /var/lib/cleat --listen 10.0.0.1:7777 --peer-secret-file /etc/cleat/secret \\
    --cluster n1=10.0.0.1:7877,n2=10.0.0.2:7877,n3=10.0.0.3:7877
  cleat serve --id n4 --data /var/lib/cleat --listen 10.0.0.4:7777 --peer-secret-file /etc/cleat/secret \\
    --peer-listen 10.0.0.4:7877 --join 10.0.0.1:7777 --join-key admin.key`;

/** A disk that hangs must not keep the process from ending. */
const STOP_LIMIT_MS = 6000;

/** Runs one node until it is told to stop (0) or cannot go on (1). */
export async function serve(args: string[]): Promise<number> {
  const flags = await readFlags(args);
  if (!flags) return 0;
  const sources = { flags, env: process.env };
  let finish: (outcome: string | Error) => void = () => undefined;
  const finished = new Promise<string | Error>((resolve) => (finish = resolve));
  const terminated = new Promise((resolve) => process.on("SIGTERM", resolve));
  process.on("SIGINT", () => finish("SIGINT"));
  // A parent that starts us with a channel, as `cleat dev` does, takes us with it however it ends.
  process.once("disconnect", () => finish("the parent has gone"));
  if (process.send && !process.connected) return 0;
  // Reloads queue behind the start and each other, so that the file read last is the one in force.
  let started: (reload: () => Promise<void>) => void = () => undefined;
  let reloads = new Promise<() => Promise<void>>((resolve) => (started = resolve));
  process.on("SIGHUP", () => void (reloads = reloads.then((next) => next().then(() => next))));

  const config = await loadConfig(sources);
  const log = await openLog(config);
  const { logger } = log;
  try {
    const { runNode } = await import("../../server/running-node.js");
    const node = await runNode(config, logger, finish);
    // Nearly all that loading the state allocates is kept, so collecting often would only delay the start.
    restrainHeapGrowth();
    const reloader = new Reloader(node, config, sources, logger);
    reloader.watchFiles();
    started(() => reloader.reloadAll());
    announce(node, config, logger);
    void terminated.then(async () => {
      if (config.safeStop) await waitUntilSpared(node, config.timing.electionTimeoutMs, logger);
      finish("SIGTERM");
    });

    const outcome = await Promise.race([finished, node.join().then(() => finished)]);
    if (outcome instanceof Error) {
      logger.fatal({ error: outcome.message }, "this node cannot go on");
      return 1;
    }
    logger.info({ reason: outcome }, "stopping");
    await node.handOver();
    const overdue = new Promise<false>((resolve) => setTimeout(resolve, STOP_LIMIT_MS, false).unref());
    const hasStopped = await Promise.race([node.stop().then(() => true), overdue]);
    logger[hasStopped ? "info" : "error"](hasStopped ? "stopped" : "gave up waiting for the node to stop");
    return hasStopped ? 0 : 1;
  } finally {
    await log.flush();
  }
}

async function readFlags(args: string[]): Promise<ConfigSources["flags"] | undefined> {
  const command = new Command("cleat serve").description("Run one node.").addHelpText("after", EXAMPLES);
  const options = new Map([["config", new Option("--config <file>", "A YAML file of settings and access policies")]]);
  for (const key of SETTING_KEYS) {
    const { placeholder, description } = SETTINGS[key];
    const isOptional = placeholder.startsWith("[");
    const option = new Option(`${flagOf(key)} ${isOptional ? placeholder : `<${placeholder}>`}`, description);
    // A flag that takes a list may be repeated.
    if (placeholder.endsWith("..."))
      option.argParser((value, earlier?: string) => (earlier ? `${earlier},${value}` : value));
    options.set(key, isOptional ? option.preset("true") : option);
  }
  for (const option of options.values()) command.addOption(option);
  if (!(await parseServerFlags(command, args))) return undefined;
  const given = command.opts<Record<string, string | undefined>>();
  return Object.fromEntries(Array.from(options, ([key, option]) => [key, given[option.attributeName()]]));
}

function announce(node: RunningNode, config: NodeConfig, logger: Logger): void {
  const [endpoint, peers] = [formatHostPort(node.address), formatHostPort(config.peers.listen)];
  logger.info({ endpoint, peers, data: config.dataDirectory, tls: config.tls !== undefined }, "listening");
  if (!config.tls && !isLoopback(node.address.host)) {
    logger.warn("the client port is beyond loopback without TLS: whoever reads the traffic can use the tokens in it");
  }
  if (!config.peers.tls && !isLoopback(config.peers.listen.host)) {
    logger.warn("the peer port is beyond loopback without TLS: whoever reads the traffic sees every token");
  }
  if (process.connected) process.send?.("ready", () => undefined);
}
