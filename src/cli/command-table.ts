import { COMMAND_NAMES, type CommandName, DEFINITIONS } from "../protocol/commands.js";

/** Takes the words after the command's name, answers `--help` itself, and resolves to the exit code. */
export type Subcommand = (args: string[]) => Promise<number>;

type SubcommandRow = readonly [summary: string, command: Subcommand];

function request(name: CommandName): Subcommand {
  if (name === "ls") return async (args) => (await import("./commands/ls.js")).ls(args);
  if (name === "acquire" || name === "create")
    return async (args) => (await import("./commands/take.js")).take(name, args);
  return async (args) => (await import("./commands/request.js")).request(name, args);
}

/** Those that are typed most are listed first. */
const requests = [...new Set<CommandName>(["acquire", "release", "renew", "check", ...COMMAND_NAMES])]
  .filter((name) => DEFINITIONS[name].help)
  .map((name): [string, SubcommandRow] => [name, [DEFINITIONS[name].summary, request(name)]]);

/** Imports are lazy, since a script pays for them on every call. */
// prettier-ignore
export const SUBCOMMANDS: Record<string, SubcommandRow> = {
  run: ["Run a command while holding a lock", async (args) => (await import("./commands/run.js")).run(args)],
  once: ["Run a command on one host only, once in each period", async (args) => (await import("./commands/once.js")).once(args)],
  hold: ["Take a lock and keep it alive, across the steps of a pipeline", async (args) => (await import("./commands/hold.js")).hold(args)],
  ...Object.fromEntries(requests),
  watch: ["Print events as they happen", async (args) => (await import("./commands/watch.js")).watch(args)],
  dev: ["Start a local cluster", async (args) => (await import("./commands/dev.js")).dev(args)],
  serve: ["Run one node", async (args) => (await import("./commands/serve.js")).serve(args)],
  status: ["Show who leads, who lags and who is down", async (args) => (await import("./commands/status.js")).status(args)],
  member: ["Add, remove and list members, or move the lead", async (args) => (await import("./commands/member.js")).member(args)],
  verify: ["Check that all members have the same state", async (args) => (await import("./commands/verify.js")).verify(args)],
  backup: ["Save all locks and grants to a file", async (args) => (await import("./commands/backup.js")).backup(args)],
  restore: ["Make a new cluster's data directory from a backup", async (args) => (await import("./commands/restore.js")).restore(args)],
  keygen: ["Make a key pair for the access policy", async (args) => (await import("./commands/keygen.js")).keygen(args)],
  bench: ["Measure a cluster's throughput and latency", async (args) => (await import("./commands/bench.js")).bench(args)],
  token: ["Print a signed token, for the dashboard or curl", async (args) => (await import("./commands/token.js")).token(args)],
};
