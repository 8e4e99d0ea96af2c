/** Replaced whole on a change, so that most locks share one copy. */
export interface Settings {
  readonly created: boolean;
  readonly resources: number;
  readonly adminOnly: boolean;
  readonly trueValue: number;
  readonly falseValue: number;
  readonly lockDelayMs: number;
  readonly maxHoldMs: number;
  readonly adminToken: string | null;
  readonly adminPaused: boolean;
  /** Names and JSON text. */
  readonly variables: readonly (readonly [string, string])[];
  /** From version 2, and only once an admin has set it. */
  readonly keepHistory?: number;
}

export const DEFAULT_SETTINGS: Settings = {
  created: false,
  resources: 1,
  adminOnly: false,
  trueValue: 0,
  falseValue: 1,
  lockDelayMs: 0,
  maxHoldMs: Infinity,
  adminToken: null,
  adminPaused: false,
  variables: [],
};
