// Reads the `service` section of the config file: named groups, and the policies that refer to them.
import { existsSync } from "node:fs";
import { isKeyMaterial } from "../protocol/pem.js";
import { quoted } from "../protocol/quoting.js";
import { nearestWord } from "../protocol/suggest.js";
import { ADMIN_ACTIONS, ADMIN_VOCABULARY, CLIENT_VOCABULARY, type Vocabulary } from "./actions.js";
import { parseNetwork, type Subnet } from "./addresses.js";
import { GroupSection } from "./groups.js";
import { type PublicKey, readPublicKeys } from "./public-keys.js";
import type { Text, Tree, TreeEntry } from "./tree.js";
import { entriesOf, fault, fold, itemsOf, knownKey, NO_SEPARATOR } from "./tree.js";
import { path } from "./values.js";

/** Allows its actions to a caller who meets every criterion. An undefined criterion is met by all, an empty one by none. */
export interface Policy {
  readonly actions: ReadonlySet<string>;
  readonly sources: readonly Subnet[] | undefined;
  /** Fingerprints of keys, and `cn:NAME` for the common names of client certificates, each with the time it lapses. */
  readonly identities: ReadonlyMap<string, number> | undefined;
  readonly locks: readonly string[] | undefined;
}

export interface Policies {
  readonly admin: Policy[];
  readonly client: Policy[];
  /** Every key that a policy names, by fingerprint. */
  readonly keys: Map<string, PublicKey>;
  /** Of the lines in key files that admit nobody. */
  readonly warnings: Set<string>;
}

const GROUP_OF = { commands: "command_group", sources: "source_group", keys: "key_group" } as const;
type Criterion = keyof typeof GROUP_OF;
type Groups = Record<(typeof GROUP_OF)[Criterion], GroupSection>;

export const SERVICE_KEYS = ["servicename", ...Object.values(GROUP_OF), "admin_policies", "client_policies"] as const;
const CRITERIA = ["commands", "sources", "keys", "locks"] as const;
const POLICY_KEYS = [...CRITERIA, "name", "policy"] as const;
const EVERYTHING = /^(?:\*|all|any)$/i;

/** Takes the entries of `service`, and the keys of `admin_key`, which make one more admin policy. */
export async function readPolicies(service: readonly TreeEntry[], adminKeys: readonly Text[]): Promise<Policies> {
  const groups: Groups = {
    command_group: new GroupSection("command_group"),
    source_group: new GroupSection("source_group"),
    key_group: new GroupSection("key_group"),
  };
  const written = { admin: [] as (readonly TreeEntry[])[], client: [] as (readonly TreeEntry[])[] };
  for (const { key, value } of service) {
    const section = knownKey(key, SERVICE_KEYS, "service");
    if (section === "admin_policies") written.admin.push(...findPolicies(value));
    else if (section === "client_policies") written.client.push(...findPolicies(value));
    else if (section !== "servicename") groups[section].read(value);
    // Nothing reads `servicename`, so policies indented under it by mistake would be dropped silently.
    else if (value.kind === "map" || value.kind === "list") {
      throw fault(key, "servicename is one word. The groups and policies go beside it, not under it.");
    }
  }

  const policies: Policies = { admin: [], client: [], keys: new Map(), warnings: new Set() };
  for (const kind of ["admin", "client"] as const) {
    for (const entries of written[kind]) policies[kind].push(await readPolicy(kind, entries, groups, policies));
  }
  if (adminKeys.length > 0) {
    const identities = await readIdentities(adminKeys, undefined, policies);
    policies.admin.push({ actions: new Set(ADMIN_ACTIONS), sources: undefined, identities, locks: undefined });
  }
  return policies;
}

/** Policies may be listed, or each stand under `policy` or under a name of its own. */
function findPolicies(tree: Tree): (readonly TreeEntry[])[] {
  if (tree.kind === "list") return tree.items.flatMap(findPolicies);
  const entries = entriesOf(tree, "a policy");
  const holdsPolicy = ({ key, value }: TreeEntry): boolean => {
    if (CRITERIA.some((criterion) => criterion === fold(key.text))) return false;
    // A misspelt criterion with no value must not be taken for the name of an empty policy, and so be ignored.
    if (value.kind === "empty") return nearestWord(key.text, CRITERIA) === undefined;
    return value.kind === "list" ? value.items.some((item) => item.kind === "map") : value.kind === "map";
  };
  if (!entries.every(holdsPolicy)) return [entries];
  return entries.flatMap(({ value }) => (listsCriteria(value) ? [entriesOf(value, "a policy")] : findPolicies(value)));
}

/**
 * Detects one policy written with a dash before each criterion. Read as several policies, it would allow whoever meets
 * any one of the criteria.
 */
function listsCriteria(tree: Tree): boolean {
  if (tree.kind !== "list" || !tree.items.every((item) => item.kind === "map" && item.entries.length === 1)) {
    return false;
  }
  const words = new Set(entriesOf(tree, "a policy").map(({ key }) => fold(key.text)));
  return words.size > 1 && CRITERIA.some((criterion) => words.has(criterion));
}

async function readPolicy(
  kind: "admin" | "client",
  entries: readonly TreeEntry[],
  groups: Groups,
  found: Policies,
): Promise<Policy> {
  const given = new Map<string, Tree>();
  for (const { key, value } of entries) {
    const word = knownKey(key, POLICY_KEYS, "a policy");
    if (given.has(word)) throw fault(key, `this policy has ${word} twice. Start each policy with "- ".`);
    if ((word === "policy" || word === "name") && (value.kind === "map" || value.kind === "list")) {
      throw fault(key, `the keys of a policy go all under ${word}, or all beside it.`);
    }
    given.set(word, value);
  }
  const [first] = entries;
  if (first && kind === "client" && !CRITERIA.some((criterion) => given.has(criterion))) {
    throw fault(first.key, "this policy has a name and nothing else. To allow everything, write commands: any.");
  }
  const expand = (criterion: Criterion): Text[] | undefined => {
    const tree = given.get(criterion);
    const items = tree && groups[GROUP_OF[criterion]].expand(tree, criterion);
    return items?.some((item) => EVERYTHING.test(item.text)) ? undefined : items;
  };
  // `keys: any` reads as if it asked for some key, so it is not enough to open admin to everyone.
  if (first && kind === "admin" && !given.has("sources") && expand("keys") === undefined) {
    throw fault(first.key, "this admin policy names no sources and no keys. To admit everyone, write sources: any.");
  }

  const vocabulary = kind === "admin" ? ADMIN_VOCABULARY : CLIENT_VOCABULARY;
  const actions = expand("commands")?.map((item) => readCommand(item, kind, vocabulary, groups));
  const [keyItems, locks] = [expand("keys"), given.get("locks")];
  return {
    actions: new Set((actions ?? [...vocabulary.values()]).flat()),
    sources: expand("sources")?.flatMap((item) => readSource(item, groups)),
    identities: keyItems && (await readIdentities(keyItems, groups, found)),
    locks: locks && readLocks(locks),
  };
}

/** In a list, `any` is a lock's name like any other. */
function readLocks(tree: Tree): string[] | undefined {
  if (tree.kind === "text" && fold(tree.text) === "any") return undefined;
  return itemsOf(tree, "locks", tree.kind === "list" ? NO_SEPARATOR : undefined).map((item) => item.text);
}

function suggest(item: Text, known: Iterable<string>): string {
  const nearest = nearestWord(item.text, known);
  return nearest === undefined ? "" : ` Did you mean ${nearest}?`;
}

function readCommand(item: Text, kind: string, vocabulary: Vocabulary, groups: Groups): readonly string[] {
  const words = [...vocabulary.keys()];
  const actions = vocabulary.get(words.find((word) => fold(word) === fold(item.text)) ?? "");
  if (actions) return actions;
  const [other, otherWords] = kind === "admin" ? ["client", CLIENT_VOCABULARY] : ["admin", ADMIN_VOCABULARY];
  if ([...otherWords.keys()].some((word) => fold(word) === fold(item.text))) {
    throw fault(item, `${item.text} is governed by ${other}_policies, so ${kind}_policies cannot name it.`);
  }
  const advice = suggest(item, [...words, ...groups.command_group.names]) || ` They are ${words.join(", ")}.`;
  throw fault(item, `${quoted(item.text)} is no command_group, and no command of ${kind} policies.${advice}`);
}

function readSource(item: Text, groups: Groups): Subnet[] {
  const texts = fold(item.text) === "localhost" ? ["127.0.0.1", "::1"] : [item.text];
  return texts.map((text) => {
    const network = parseNetwork(text);
    if (network) return network;
    const advice = suggest(item, groups.source_group.names);
    throw fault(item, `${quoted(text)} is no source_group, IP address or CIDR range.${advice}`);
  });
}

async function readIdentities(
  items: readonly Text[],
  groups: Groups | undefined,
  { keys, warnings }: Policies,
): Promise<Map<string, number>> {
  const identities = new Map<string, number>();
  for (const item of items) {
    const commonName = /^cn[:=]\s*(.+)$/i.exec(item.text)?.[1];
    if (commonName !== undefined) {
      identities.set(`cn:${commonName}`, Infinity);
      continue;
    }
    if (groups && /^[\w-]+$/.test(item.text) && !isKeyMaterial(item.text) && !existsSync(path(item, "keys"))) {
      throw fault(item, `${quoted(item.text)} is no key_group, key or file.${suggest(item, groups.key_group.names)}`);
    }
    for (const key of await readPublicKeys(item, (text) => warnings.add(text))) {
      if (keys.get(key.fingerprint)?.name === undefined) keys.set(key.fingerprint, key);
      identities.set(key.fingerprint, Math.max(key.expiresAtMs, identities.get(key.fingerprint) ?? 0));
    }
  }
  return identities;
}
