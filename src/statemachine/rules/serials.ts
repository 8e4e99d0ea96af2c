// A serial is a number that only rises, such as a pipeline's or a period's. A lock remembers the highest that it granted.
//
// A grant on a lease may be made to a caller who has died. So its serial counts for certain only once the caller has
// confirmed the grant. Until then nobody else is granted the lock, and no waiter is turned away for that serial.
import { formatDuration } from "../../protocol/durations.js";
import { REQUEST_LIMITS } from "../../protocol/limits.js";
import type { GrantEnd } from "../../protocol/replies.js";
import { assert } from "../../runtime/assert.js";
import { SERIAL_BYTES } from "../costs.js";
import type { EndReport, Lock, SerialMark, Ticket } from "../model.js";
import { refuse, type Refused } from "../refusals.js";
import type { State } from "../state.js";
import { formatTime } from "../views.js";

export function setSerial(state: State, lock: Lock, mark: SerialMark | undefined): void {
  state.resize(lock, (mark ? SERIAL_BYTES : 0) - (lock.serial ? SERIAL_BYTES : 0));
  lock.serial = mark;
}

/** Whether the lock, as it stands, cannot be granted with this serial. */
export function isSpent({ serial: mark }: Lock, serial: number | undefined): boolean {
  if (!mark || serial === undefined) return false;
  return serial < mark.highest || (serial === mark.highest && !mark.isOpen);
}

export const isInDoubt = (lock: Lock): boolean => lock.serial?.grant?.isConfirmed === false;

export const awaitsConfirmation = ({ id, turn, locks }: Ticket): boolean =>
  turn !== undefined && locks.some((lock) => isInDoubt(lock) && lock.serial?.grant?.id === id);

export function takeSerial(state: State, ticket: Ticket): void {
  const { id, turn, serial, lease } = ticket;
  if (!turn || serial === undefined) return;
  for (const lock of ticket.locks) {
    assert(!isSpent(lock, serial) && !lock.serial?.grant, "a lock's serial never falls, and has one grant at a time");
    const grant = { id, isConfirmed: lease === undefined, earlier: lock.serial ?? null };
    setSerial(state, lock, { highest: serial, isOpen: turn.retry, grant });
  }
}

export function confirmSerial(state: State, ticket: Ticket): void {
  for (const lock of ticket.locks) {
    const mark = lock.serial;
    if (mark?.grant?.id !== ticket.id || mark.grant.isConfirmed) continue;
    lock.serial = { ...mark, grant: { ...mark.grant, isConfirmed: true } };
    state.touch(lock);
  }
}

/** Whether a grant that ends so has done no work under its serial. A release shows that it reached its caller. */
export const leavesSerialUnused = (ticket: Ticket, end: GrantEnd | "cancelled"): boolean =>
  end === "cancelled" || (end !== "released" && awaitsConfirmation(ticket));

/** For a grant that has ended. */
export function settleSerial(state: State, lock: Lock, ticket: Ticket, isUnused: boolean, report?: EndReport): void {
  const mark = lock.serial;
  if (mark?.grant?.id !== ticket.id) return;
  const settled = { highest: mark.highest, isOpen: mark.isOpen && report?.result !== "ok", grant: null };
  setSerial(state, lock, isUnused ? (mark.grant.earlier ?? undefined) : settled);
}

/** The refusal of a serial that `isSpent`. */
export function spentSerial(lock: Lock, serial: number): Refused {
  const { name, serial: mark } = lock;
  const past = lock.history?.findLast((each) => each.serial === serial);
  if (!past && serial !== mark?.highest) {
    const message = `${name} has been granted with serial ${mark?.highest}, so ${serial} comes too late.`;
    return refuse("superseded", message, "serial_passed");
  }
  const holder = mark?.grant && serial === mark.highest ? lock.holderFromId(mark.grant.id) : undefined;
  const [owner, time] = holder ? [holder.owner, holder.sinceTime] : [past?.owner, past?.acquireTime];
  const whom = time === undefined ? "" : `, to ${owner} at ${formatTime(time)}`;
  return refuse("superseded", `${name} has been granted with serial ${serial} already${whom}.`, "serial_taken");
}

/** Holders of a part of a semaphore run side by side, so no order holds among them. */
export function notWhole(name: string, size: number): Refused {
  return refuse("invalid", `serial needs the whole of ${name}, which has ${size} resources. Add resources=${size}.`);
}

export function checkClock(state: State, clock: number | undefined): Refused | undefined {
  const aheadMs = clock === undefined ? 0 : clock - state.wall;
  if (Math.abs(aheadMs) <= REQUEST_LIMITS.clockSkewMs) return undefined;
  const gap = `${formatDuration(Math.abs(aheadMs))} ${aheadMs > 0 ? "ahead of" : "behind"}`;
  const message = `This caller's clock is ${gap} the cluster's, which reads ${formatTime(state.wall)}. Set whichever is wrong.`;
  return refuse("invalid", message, "clock_skew");
}
