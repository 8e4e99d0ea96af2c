export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/** Built-in context variables that `create` and `context` can set. */
export const SETTING_NAMES = [
  "resources",
  "admin_only",
  "true_value",
  "false_value",
  "lock_delay",
  "max_hold",
] as const;

export const READ_ONLY_NAMES = [
  "available",
  "fence",
  "owner",
  "last_owner",
  "last_end",
  "create_time",
  "acquire_time",
  "release_time",
] as const;

export const BUILT_IN_NAMES: readonly string[] = [...SETTING_NAMES, ...READ_ONLY_NAMES];

export const CUSTOM_PREFIX = "var.";

/** The name under which `var.KEY` is stored and shown: `KEY`, unless that would hide a built-in. */
export function variableName(key: string): string {
  const bare = key.startsWith(CUSTOM_PREFIX) ? key.slice(CUSTOM_PREFIX.length) : key;
  return BUILT_IN_NAMES.includes(bare) ? key : bare;
}
