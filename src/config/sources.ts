// Gathers settings from flags, the environment and the config file, in that order of precedence.
import { SERVICE_KEYS } from "./policies.js";
import { type NodeSettings, SETTING_KEYS, type SettingKey, SETTINGS } from "./settings.js";
import { flagOf, variableOf } from "./spellings.js";
import { entriesOf, fault, fold, knownKey, type Text, type Tree, type TreeEntry } from "./tree.js";

export interface ConfigSources {
  readonly flags: { readonly [Key in SettingKey | "config"]?: string };
  readonly env: Readonly<Record<string, string | undefined>>;
}

export interface Gathered {
  readonly settings: NodeSettings;
  /** Each as it was written. */
  readonly trees: { readonly [Key in SettingKey]?: Tree };
}

/** The entries of the file's `service` section. */
type ServiceSection = Readonly<Record<"service", readonly TreeEntry[]>>;

export async function gatherSettings({ flags, env }: ConfigSources): Promise<Gathered & ServiceSection> {
  const outsideFile = (key: SettingKey | "config"): Text | undefined => {
    // An empty variable is how Compose files and unit files leave one unset.
    const text = flags[key] ?? (env[variableOf(key)] || undefined);
    const where = flags[key] === undefined ? variableOf(key) : flagOf(key);
    if (text?.trim() === "") throw fault({ where }, "the value is empty.");
    return text === undefined ? undefined : { kind: "text", text, where, directory: process.cwd() };
  };

  const inFile = new Map<SettingKey, Tree>();
  const service: TreeEntry[] = [];
  for (const { key, value } of await readEntries(outsideFile("config"))) {
    if (SERVICE_KEYS.some((word) => fold(word) === fold(key.text))) {
      throw fault(key, `${key.text} belongs in the service section, indented under "service:".`);
    }
    const word = knownKey(key, [...SETTING_KEYS, "service"], "the config file");
    if (word === "service") service.push(...entriesOf(value, "service"));
    else if (inFile.has(word)) throw fault(key, `${word} is already set, at ${inFile.get(word)?.where}.`);
    else if (value.kind !== "empty") inFile.set(word, value);
  }

  const trees = Object.fromEntries(SETTING_KEYS.map((key) => [key, outsideFile(key) ?? inFile.get(key)]));
  return { settings: readSettings(trees, SETTING_KEYS), trees, service };
}

export function readSettings(trees: Gathered["trees"], keys: readonly SettingKey[]): NodeSettings {
  const pairs = keys.flatMap((key) => {
    const tree = trees[key];
    return tree ? [[key, SETTINGS[key].read(tree, key)] as const] : [];
  });
  return Object.fromEntries(pairs);
}

async function readEntries(file: Text | undefined): Promise<readonly TreeEntry[]> {
  if (file === undefined) return [];
  const { readYamlFile } = await import("./yaml-file.js");
  return entriesOf(readYamlFile(file.text, file.where), "the config file");
}
