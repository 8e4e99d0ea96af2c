import { Alarm } from "../runtime/alarm.js";
import type { Clock } from "../runtime/clock.js";
import type { Batch, Command } from "../statemachine/commands.js";
import type { State } from "../statemachine/state.js";

/** A lease counts from when its renewal is written, so this adds to the time that a dead holder keeps its lock. */
const LONGEST_WAIT_MS = 150;
const SHARE_OF_TTL = 1 / 20;
/** A renewal that comes late, as after a failover, has less time to spare. */
const SHARE_OF_LITTLE_LEFT = 1 / 100;
/** With a few clients there would be nothing to gather. Clients allow for this before they ping. */
const WAIT_MS_PER_CLIENT = 1;
const LEAST_WAIT_MS = 10;

/** How long these commands may wait for others to share a log entry with. Only a renewal with time to spare may. */
export function gatheringMs(state: State, commands: readonly Command[], clients: number): number {
  const [command] = commands;
  const lease = commands.length === 1 && command?.op === "renew_lease" ? state.leases.get(command.lease) : undefined;
  if (!lease) return 0;
  const leftMs = lease.dueAt - state.now;
  const spareMs = leftMs < lease.ttlMs / 2 ? leftMs * SHARE_OF_LITTLE_LEFT : lease.ttlMs * SHARE_OF_TTL;
  const waitMs = Math.min(LONGEST_WAIT_MS, spareMs, clients * WAIT_MS_PER_CLIENT);
  return waitMs < LEAST_WAIT_MS ? 0 : waitMs;
}

interface Sender {
  readonly isOpen: boolean;
}

/**
 * Renewals that wait to go to the log together, so that a crowd costs a few syncs a second rather than one for each
 * client. Each stays a command of its own client, and is applied and answered as any other.
 */
export class Renewals {
  #waiting: (readonly [Batch, Sender])[] = [];
  readonly #alarm: Alarm;

  constructor(clock: Clock, whenDue: () => void) {
    this.#alarm = new Alarm(clock, whenDue);
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  add(batch: Batch, sender: Sender, waitMs: number): void {
    this.#waiting.push([batch, sender]);
    this.#alarm.ringWithin(waitMs);
  }

  /** Leaves out those whose caller has gone. If it lives, it sends its renewal again. */
  take(): Batch[] {
    this.#alarm.stop();
    return this.#waiting.splice(0).flatMap(([batch, sender]) => (sender.isOpen ? [batch] : []));
  }
}
