// How this process stood before Node started, as the shell script in bin/cleat.js noted it.
import { constants } from "node:os";
import { isSea } from "node:sea";
import { seemsUnderNohup } from "./nohup.js";

export interface Entry {
  /** By number. Undefined if they could not be found out. */
  readonly ignoredSignals: readonly number[] | undefined;
  /** The soft limit of open files, if Node has raised it. */
  readonly openFilesLimit: number | undefined;
  /** All that were open. Noted only for `run`, `once` and `hold`, as is the environment. */
  readonly descriptors: readonly number[] | undefined;
  /** In the form of /proc/PID/environ. Undefined if it could not be copied. */
  readonly environment: Buffer | undefined;
  readonly nodeOptions: string | undefined;
}

export const ENTRY_VARIABLE = /^CLEAT_ENTRY(?:_|$)/;

/** Node and libuv leave the real-time signals, which come after these, as they find them. */
const STANDARD_SIGNALS = Array.from({ length: 31 }, (_, index) => index + 1);

/** Undefined if the script did not run, as with `node bin/cleat.js`. */
export const entry: Entry | undefined = takeEntry(process.env);

/** No script comes before the single executable, so there the signs of nohup have to do. */
export const IGNORED_SIGNALS: readonly number[] =
  entry?.ignoredSignals ?? (isSea() && seemsUnderNohup() ? [constants.signals.SIGHUP] : []);

/** The shell commands, if any are needed, that ignore again what the caller had ignored. */
export const IGNORING_STEPS: readonly string[] =
  IGNORED_SIGNALS.length > 0 ? [`trap '' ${IGNORED_SIGNALS.join(" ")}`] : [];

/** Removes the notes from the environment, so that no child takes them for its own. */
function takeEntry(variables: NodeJS.ProcessEnv): Entry | undefined {
  const status = variables.CLEAT_ENTRY;
  if (status === undefined) return undefined;
  // Two lines with the limits of open files come first, and then the form is that of /proc/PID/status.
  const [, mask] = /^SigIgn:\s*([\da-f]+)$/m.exec(status) ?? [];
  const [, soft, hard] = /^(\d+)\n(\w+)\n/.exec(status) ?? [];
  const count = variables.CLEAT_ENTRY_PARTS;
  const parts = count && Array.from({ length: Number(count) }, (_, index) => variables[`CLEAT_ENTRY_${index}`]);
  const taken: Entry = {
    ignoredSignals: mask
      ? STANDARD_SIGNALS.filter((signal) => (BigInt(`0x${mask}`) >> BigInt(signal - 1)) & 1n)
      : undefined,
    openFilesLimit: soft === hard ? undefined : Number(soft),
    descriptors: variables.CLEAT_ENTRY_DESCRIPTORS?.match(/\d+/g)?.map(Number),
    environment: parts ? Buffer.from(parts.join(""), "base64") : undefined,
    nodeOptions: variables.CLEAT_ENTRY_NODE_OPTIONS,
  };
  for (const name of Object.keys(variables)) if (ENTRY_VARIABLE.test(name)) delete variables[name];
  return taken;
}
