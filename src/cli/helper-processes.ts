// The processes of its own that the command line starts: modules for Node to run, or else the single executable again.
import { type ChildProcess, fork, type SerializationType } from "node:child_process";
import { isSea } from "node:sea";

const MODULES = { watchdog: "../bin/watchdog.cjs", keeper: "../bin/keeper.cjs" };

export type HelperName = keyof typeof MODULES;

/** The first argument that makes the single executable act as a helper. */
export const helperWord = (name: HelperName): string => `internal-${name}`;

/** It has a session of its own, none of our streams, and a channel for messages. */
export function startHelper(
  name: HelperName,
  args: readonly string[],
  serialization?: SerializationType,
): ChildProcess {
  return fork(isSea() ? helperWord(name) : new URL(MODULES[name], import.meta.url), args, {
    detached: true,
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    serialization,
    execArgv: [],
    // A debugger or a preloaded agent is meant for the command.
    env: { ...process.env, NODE_OPTIONS: "" },
  });
}
