// From flags and variables to a client.
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { LockClient } from "../client/client.js";
import { readTls } from "../client/credentials.js";
import type { ConnectOptions, TlsOptions } from "../client/types.js";
import { variableOf } from "../config/spellings.js";
import { keyTextOf, unreadable } from "../config/text-file.js";
import { isKeyMaterial } from "../protocol/pem.js";
import { usageError } from "./output.js";
import { CONNECTION_FLAGS, type Flags, parseBoolean } from "./words.js";

type ConnectionSetting = (typeof CONNECTION_FLAGS)[number];

const sourceOf = (flags: Flags, flag: ConnectionSetting): string =>
  flags[flag] === undefined && process.env[variableOf(flag)] ? variableOf(flag) : `--${flag}`;

/** A flag comes before its variable. An empty variable is an unset one, as Compose and CI systems have it. */
function setting(flags: Flags, flag: ConnectionSetting): string | undefined {
  if (flags[flag] === "") throw usageError(`--${flag} needs a value.`);
  return flags[flag] ?? (process.env[variableOf(flag)] || undefined);
}

/** Reads the file that a setting names. Secret stores hand out the text itself, so that is taken too. */
function pem(flags: Flags, flag: ConnectionSetting): string | undefined {
  const value = setting(flags, flag);
  if (value === undefined || isKeyMaterial(value)) return value;
  try {
    return keyTextOf(readFileSync(value));
  } catch (error) {
    throw usageError(`Cannot read the file of ${sourceOf(flags, flag)} at ${unreadable(error, value)}`);
  }
}

function tlsOptions(flags: Flags): TlsOptions | boolean | undefined {
  const wanted = flags.tls ?? parseBoolean(process.env.CLEAT_TLS);
  if (wanted === undefined && process.env.CLEAT_TLS) throw usageError("CLEAT_TLS must be true or false.");
  if (wanted === false) return false;
  const [ca, cert, key] = [pem(flags, "ca"), pem(flags, "cert"), pem(flags, "cert-key")];
  if ((ca ?? cert ?? key) === undefined) return wanted;
  return readTls(
    { ca, cert, key },
    { ca: sourceOf(flags, "ca"), cert: sourceOf(flags, "cert"), key: sourceOf(flags, "cert-key") },
  );
}

export function connectOptions(flags: Flags): ConnectOptions {
  return {
    endpoints: setting(flags, "endpoints"),
    clusterId: setting(flags, "cluster-id"),
    key: pem(flags, "key"),
    tls: tlsOptions(flags),
  };
}

/** The connection flags as variables, so that a `cleat` inside a command reaches the same cluster. */
export function connectionVariables(flags: Flags): Record<string, string> {
  const given = [...CONNECTION_FLAGS, "tls" as const].filter((flag) => flags[flag] !== undefined);
  return Object.fromEntries(
    given.map((flag) => {
      const value = String(flags[flag]);
      // The command may change its directory.
      const isPath = !["endpoints", "cluster-id", "tls"].includes(flag) && !isKeyMaterial(value);
      return [variableOf(flag), isPath ? resolve(value) : value];
    }),
  );
}

/** Lends the task a client, and closes it after. Only here is the client loaded, so help and usage errors are quick. */
export async function withClient<Result>(
  options: ConnectOptions,
  task: (client: LockClient) => Promise<Result>,
): Promise<Result> {
  const { openClient } = await import("../client/open.js");
  const client = openClient(options);
  try {
    return await task(client);
  } finally {
    // The task's outcome stands. What a failed close leaves behind ends with the client's lease.
    await client.close().catch(() => undefined);
  }
}
