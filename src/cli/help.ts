import type { Keys } from "../protocol/fields.js";
import { columns, print } from "./output.js";

export interface Help {
  /** What follows `cleat`. */
  readonly usage: string;
  readonly about: string;
  /** Each key with its meaning. */
  readonly keys?: readonly (readonly [key: string, meaning: string])[];
  readonly examples: readonly string[];
  /** For a command that talks to no cluster. */
  readonly offline?: boolean;
}

export function describeKeys(keys: Keys): [key: string, meaning: string][] {
  return Object.entries(keys).flatMap(([key, { about }]): [string, string][] => (about ? [[key, about]] : []));
}

const FLAGS = [
  ["--endpoints LIST", "host:port of any nodes, with commas between (CLEAT_ENDPOINTS)"],
  ["--cluster-id ID", "Talk to this cluster and no other (CLEAT_CLUSTER_ID)"],
  ["--key FILE", "A private key that the access policy knows (CLEAT_KEY)"],
  ["--tls", "Connect with TLS (CLEAT_TLS)"],
  ["--ca FILE", "The authority that signed the nodes' certificates (CLEAT_CA)"],
  ["--cert FILE", "A client certificate (CLEAT_CERT)"],
  ["--cert-key FILE", "Its private key (CLEAT_CERT_KEY)"],
];
const JSON_FLAG = ["--json", "Print the reply as JSON"];

/** Prints a command's help, and gives the exit code. */
export async function printHelp({ usage, about, keys = [], examples, offline }: Help): Promise<number> {
  const flags = usage.includes("--json") ? [JSON_FLAG, ...FLAGS] : FLAGS;
  const sections = [
    `Usage: cleat ${usage}`,
    about,
    keys.length > 0 && `Keys, as key=value or as flags:\n${columns(keys, "  ")}`,
    !offline && `Flags:\n${columns(flags, "  ")}`,
    `Examples:\n${examples.map((example) => `  ${example}`).join("\n")}`,
  ];
  await print(sections.filter(Boolean).join("\n\n"));
  return 0;
}
