// A command under `cleat run` inherits the tokens that are held for it, so that its own waits join deadlock detection.
import { REQUEST_LIMITS } from "../protocol/limits.js";

export function inheritedTokens(): string[] {
  return (process.env.CLEAT_HOLDING ?? "").split(",").filter(Boolean).slice(-REQUEST_LIMITS.namesPerAcquire);
}

export function holdingVariable(token: string): { CLEAT_HOLDING: string } {
  return { CLEAT_HOLDING: [...inheritedTokens(), token].join(",") };
}
