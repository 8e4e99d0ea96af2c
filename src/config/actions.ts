// The words that a policy's `commands` can name.
import { COMMAND_NAMES } from "../protocol/requests.js";

/** The keys of the `admin` command. */
export const ADMIN_KEYS = [
  "get_token",
  "generate_token",
  "list_commands",
  "list_tokens",
  "invalidate_token",
  "pause_token",
  "resume_token",
] as const;

/** Admin actions on the cluster rather than on a lock. */
export const CLUSTER_ACTIONS = ["member", "backup", "verify"] as const;
export type ClusterAction = (typeof CLUSTER_ACTIONS)[number];

/** Words that came after the first release. A policy may have a group of the same name, which keeps its meaning. */
export const LATER_WORDS: readonly string[] = ["verify"];

/** In an admin policy, `release`, `delete` and `context` are the uses of an admin token. */
export const ADMIN_ACTIONS = [...ADMIN_KEYS, "force", "release", "delete", "context", ...CLUSTER_ACTIONS] as const;
export type AdminAction = (typeof ADMIN_ACTIONS)[number];

export const CLIENT_ACTIONS: readonly string[] = [...COMMAND_NAMES.filter((name) => name !== "admin"), "watch"];

/** Each word that a kind of policy knows, with the actions that it stands for. */
export type Vocabulary = ReadonlyMap<string, readonly string[]>;

function vocabulary(actions: readonly string[], shorthands: Record<string, readonly string[]>): Vocabulary {
  return new Map([...actions.map((action) => [action, [action]] as const), ...Object.entries(shorthands)]);
}

export const ADMIN_VOCABULARY = vocabulary(ADMIN_ACTIONS, { admin: ADMIN_KEYS });

export const CLIENT_VOCABULARY = vocabulary(CLIENT_ACTIONS, {
  // Other systems' interfaces release and renew by claim, and their users should not need to know.
  release: ["release", "release_claim"],
  renew: ["renew", "update_claim"],
  read: ["exists", "check", "context", "ls", "show", "history", "watch"],
});
