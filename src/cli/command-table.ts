import type { CommandName } from "../protocol/requests.js";

/** Takes the words after the command's name, answers `--help` itself, and resolves to the exit code. */
export type Subcommand = (args: string[]) => Promise<number>;

type SubcommandRow = readonly [summary: string, command: Subcommand];

/** The commands that are one request and one reply. */
export type RequestCommand = Exclude<CommandName, "update_claim" | "release_claim" | "ls">;

function request(name: RequestCommand): Subcommand {
  return async (args) => (await import("./commands/request.js")).request(name, args);
}

/** Imports are lazy, since a script pays for them on every call. */
// prettier-ignore
export const SUBCOMMANDS = {
  run: ["Run a command while holding a lock", async (args) => (await import("./commands/run.js")).run(args)],
  once: ["Run a command on one host only, at most once in a period", async (args) => (await import("./commands/once.js")).once(args)],
  acquire: ["Take a lock and print its token", async (args) => (await import("./commands/take.js")).take("acquire", args)],
  release: ["Give a lock back", request("release")],
  renew: ["Extend a grant that has a TTL", request("renew")],
  check: ["Say whether a grant is still live", request("check")],
  downgrade: ["Turn an exclusive grant into a shared one", request("downgrade")],
  create: ["Make a lock or a semaphore, and take it", async (args) => (await import("./commands/take.js")).take("create", args)],
  exists: ["Say, by exit code, whether a lock exists", request("exists")],
  delete: ["Remove a lock", request("delete")],
  context: ["Read or set a lock's variables", request("context")],
  admin: ["Manage a lock's tokens", request("admin")],
  ls: ["List locks", async (args) => (await import("./commands/ls.js")).ls(args)],
  show: ["Show a lock's holders and waiters", request("show")],
  watch: ["Print events as they happen", async (args) => (await import("./commands/watch.js")).watch(args)],
  history: ["Show a lock's past grants", request("history")],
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
} as const satisfies Record<string, SubcommandRow>;
