// The words that a policy's `commands` can name.
import { ADMIN_KEYS, COMMAND_NAMES, type CommandName, DEFINITIONS } from "../protocol/commands.js";
import type { Definition } from "../protocol/definition.js";

const commandsThat = (has: (definition: Definition) => unknown): CommandName[] =>
  COMMAND_NAMES.filter((name) => has(DEFINITIONS[name]));

/** Admin actions on the cluster rather than on a lock. */
export const CLUSTER_ACTIONS = ["member", "backup", "verify"] as const;
export type ClusterAction = (typeof CLUSTER_ACTIONS)[number];

/** Words that a released configuration may already use as the name of a group. Such a group keeps its meaning. */
export const LATER_WORDS: readonly string[] = [
  "verify",
  "priority",
  "keep_history",
  "set_serial",
  ...commandsThat(({ since }) => since),
];

/** In an admin policy, a command stands for its use with an admin token. */
const TOKEN_USES = new Set(["release", ...commandsThat(({ takesAdminToken }) => takesAdminToken)] as const);
const ADMIN_ONLY = commandsThat(({ isAdminAction }) => isAdminAction);
export const ADMIN_ACTIONS = [...ADMIN_KEYS, "force", ...TOKEN_USES, ...ADMIN_ONLY, ...CLUSTER_ACTIONS] as const;
export type AdminAction = (typeof ADMIN_ACTIONS)[number];

export const CLIENT_ACTIONS: readonly string[] = [
  ...COMMAND_NAMES.filter((name) => name !== "admin" && !ADMIN_ONLY.includes(name)),
  "watch",
  "priority",
];

/** Each word that a kind of policy knows, with the actions that it stands for. */
export type Vocabulary = ReadonlyMap<string, readonly string[]>;

export const ADMIN_VOCABULARY: Vocabulary = new Map<string, readonly string[]>([
  ...ADMIN_ACTIONS.map((word) => [word, [word]] as const),
  ["admin", ADMIN_KEYS],
]);

export const CLIENT_VOCABULARY: Vocabulary = new Map<string, readonly string[]>([
  ...CLIENT_ACTIONS.map((word) => [word, [word, ...commandsThat(({ comesWith }) => comesWith === word)]] as const),
  ["read", [...commandsThat(({ effect, isAdminAction }) => effect !== "write" && !isAdminAction), "watch"]],
]);
