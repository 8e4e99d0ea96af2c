import type { Duration, Locks } from "../../client/types.js";
import { hasCode } from "../../protocol/errors.js";
import { checkText, durationMs } from "../arguments.js";
import { listAll } from "../listing.js";
import type { Logger } from "../logger.js";
import { underSignals } from "../waiting.js";
import type { NamedCall } from "./locker.js";
import { type Calls, logged } from "./quiet-locker.js";

export interface ClaimSettings {
  /** A lock that nobody has unlocked ends after this long. By default it never does. */
  staleAfter?: Duration;
  /** Put before each name in Cleat. `count` counts only the names that have it. */
  namePrefix?: string;
  /** Once it aborts, every call answers false. */
  signal?: AbortSignal;
  logger?: Logger;
}

export const CLAIM_SETTINGS = ["staleAfter", "namePrefix", "signal", "logger"] as const;

/** dlock knows no owners, so all its grants carry the same claim. */
const claim = { scope: "dlock" };

/** dlock's calls as Cleat's commands. */
export function claimCalls(open: () => Locks | Promise<Locks>, settings: ClaimSettings): Calls {
  const ttl = settings.staleAfter === undefined ? "forever" : durationMs("staleAfter", settings.staleAfter);
  const prefix = checkText("namePrefix", settings.namePrefix ?? "", { mayBeEmpty: true });

  async function named(call: NamedCall, bareName: string, signal: AbortSignal): Promise<boolean> {
    const name = prefix + checkText("name", bareName);
    const locks = await open();
    switch (call) {
      case "lock":
      case "rLock": {
        const mode = call === "lock" ? "exclusive" : "shared";
        return (await locks.tryAcquire(name, { mode, claim, ttl, signal })) !== null;
      }
      case "unlock":
        return locks.releaseClaim(name, { claim, all: true, signal });
      case "rUnlock":
        return locks.releaseClaim(name, { claim, mode: "shared", signal });
      case "isPresent":
        try {
          return (await locks.show(name, { limit: 0, signal })).holder_count > 0;
        } catch (error) {
          if (hasCode(error, "not_found", "deleted")) return false;
          throw error;
        }
    }
  }

  const count = async (signal: AbortSignal): Promise<number> =>
    (await listAll(await open(), { prefix, held: true, signal })).length;

  return logged(
    {
      named: (call, name, signal) => underSignals([settings.signal, signal], (either) => named(call, name, either)),
      count: (signal) => underSignals([settings.signal, signal], count),
    },
    settings.logger,
  );
}
