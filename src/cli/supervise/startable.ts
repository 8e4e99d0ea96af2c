// Whether a command can be executed, and what to say if it cannot.
import { accessSync, closeSync, constants, openSync, readSync, statSync } from "node:fs";
import { getSystemErrorMap } from "node:util";
import { tell } from "../output.js";
import { type ByteString, commandBytes, environmentBytes, toBuffer } from "./bytes.js";
import type { CommandLine } from "./launch.js";

/** As shells have them. */
const EXIT_NOT_EXECUTABLE = 126;
const EXIT_NOT_FOUND = 127;

/** Where execvp(3) looks if PATH is unset. */
const DEFAULT_PATH = "/bin:/usr/bin";
/** After these errors execvp(3) tries the next directory. */
const SEARCH_ON = ["ENOENT", "ENOTDIR", "EACCES", "ESTALE", "ENODEV", "ETIMEDOUT"];
/** Linux's limits on a `#!` line, and on interpreters that are scripts themselves. */
const FIRST_LINE_BYTES = 256;
const MOST_INTERPRETERS = 5;

/** Looks the program up as execvp(3) would. If it cannot be run, says why and gives the exit code. Runs nothing. */
export async function checkStartable(command: CommandLine): Promise<number | undefined> {
  const obstacle = findObstacle(command);
  return obstacle === undefined ? undefined : explainFailure(command[0], obstacle);
}

/** The error that execvp(3) would give, such as ENOENT, as far as the files show it. */
export function findObstacle(command: CommandLine): string | undefined {
  const [program = ""] = commandBytes(command).value;
  if (program === "") return "ENOENT";
  if (program.includes("/")) return obstacleAt(program);
  let isDenied = false;
  for (const directory of (environmentBytes({}).value.get("PATH") ?? DEFAULT_PATH).split(":")) {
    const obstacle = obstacleAt(`${directory || "."}/${program}`);
    if (obstacle === undefined || !SEARCH_ON.includes(obstacle)) return obstacle;
    isDenied ||= obstacle === "EACCES";
  }
  return isDenied ? "EACCES" : "ENOENT";
}

export function obstacleAt(path: ByteString, depth = 0): string | undefined {
  try {
    accessSync(toBuffer(path), constants.X_OK);
    if (!statSync(toBuffer(path)).isFile()) return "EACCES";
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
  const interpreter = interpreterOf(path);
  if (interpreter === undefined) return undefined;
  return depth < MOST_INTERPRETERS ? obstacleAt(interpreter, depth + 1) : "ELOOP";
}

function interpreterOf(path: ByteString): ByteString | undefined {
  const start = Buffer.alloc(FIRST_LINE_BYTES);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(toBuffer(path), "r");
    readSync(descriptor, start);
  } catch {
    // A program may be executable without being readable.
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  return /^#![ \t]*([^ \t\n\0]+)[ \t\n\0]/.exec(start.toString("latin1"))?.[1];
}

/** `cause` is the name of a system error, or else a phrase. Gives the exit code. */
export async function explainFailure(program: string, cause: string): Promise<number> {
  if (cause !== "ENOENT") {
    const [, meaning = cause] = [...getSystemErrorMap().values()].find(([name]) => name === cause) ?? [];
    await tell(`Cannot run ${program}: ${cause === "EACCES" ? "it is not executable" : meaning}.`);
    return EXIT_NOT_EXECUTABLE;
  }
  const advice = /\s/.test(program) ? " For a line of shell, write: -- sh -c '...'" : "";
  await tell(`Cannot run ${program}: there is no such command.${advice}`);
  return EXIT_NOT_FOUND;
}
