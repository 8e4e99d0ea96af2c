// A lock's settings and variables.
import type { SETTING_NAMES } from "../../protocol/context.js";
import { LOOK } from "../allowance.js";
import type { CommandOf } from "../commands.js";
import { settingsBytes } from "../costs.js";
import type { Settings } from "../lock-settings.js";
import type { Lock } from "../model.js";
import { PUT_OFF, refuse, type Refused } from "../refusals.js";
import type { State } from "../state.js";

type SettingKeys = Pick<CommandOf<"context">, (typeof SETTING_NAMES)[number] | "context">;

export function setSettings(state: State, lock: Lock, settings: Settings): void {
  state.resize(lock, settingsBytes(settings) - settingsBytes(lock.settings));
  lock.settings = settings;
}

export function withChanges(state: State, settings: Settings, changes: SettingKeys): Settings | Refused {
  const steps = 2 * LOOK * (settings.variables.length + (changes.context?.length ?? 0));
  if (state.allowance.putsOff(steps)) return PUT_OFF;
  state.allowance.spend(steps);
  const variables = new Map(settings.variables);
  for (const [name, json] of changes.context ?? []) {
    if (json === null) variables.delete(name);
    else variables.set(name, json);
  }
  let bytes = 0;
  for (const [name, json] of variables) bytes += Buffer.byteLength(name) + Buffer.byteLength(json);
  const { contextBytes } = state.limits;
  if (bytes > contextBytes) return refuse("limit", `context is over the limit of ${contextBytes} bytes.`, "too_large");
  return {
    ...settings,
    resources: changes.resources ?? settings.resources,
    adminOnly: changes.admin_only ?? settings.adminOnly,
    trueValue: changes.true_value ?? settings.trueValue,
    falseValue: changes.false_value ?? settings.falseValue,
    lockDelayMs: changes.lock_delay ?? settings.lockDelayMs,
    maxHoldMs: changes.max_hold === 0 ? Infinity : (changes.max_hold ?? settings.maxHoldMs),
    variables: [...variables],
  };
}
