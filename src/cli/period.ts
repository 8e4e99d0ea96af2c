// The period that a moment falls in, for `once every=`. Its start is the serial, so hosts that fire within the same
// period agree on it without asking each other.
import { formatDuration } from "../protocol/durations.js";
import { usageError } from "./output.js";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const WEEK_MS = 7 * DAY_MS;
/** The epoch was a Thursday. */
const FIRST_MONDAY_MS = 4 * DAY_MS;

export interface Schedule {
  readonly everyMs: number;
  readonly offsetMs?: number | undefined;
  /** An IANA name. By default, this host's. */
  readonly zone?: string | undefined;
}

export interface Period {
  /** Its start, in seconds. */
  readonly serial: number;
  /** When the next one begins, in epoch milliseconds. */
  readonly endTime: number;
}

export function periodAt(time: number, schedule: Schedule): Period {
  const startOf = boundariesOf(schedule);
  const start = startOf(time);
  // A change of summer time can make a period longer or shorter, so its end is searched for.
  let [within, beyond] = [time, time + schedule.everyMs + DAY_MS];
  while (beyond - within > 1) {
    const middle = Math.floor((within + beyond) / 2);
    if (startOf(middle) > start) beyond = middle;
    else within = middle;
  }
  return { serial: start / 1000, endTime: beyond };
}

/**
 * Short periods go by UTC, since cron fires them in both of the hours that autumn repeats. Longer ones go by the local
 * time, read as if it were UTC, since cron fires those once a day whatever the day's length.
 */
function boundariesOf({ everyMs, offsetMs = 0, zone }: Schedule): (time: number) => number {
  if (everyMs % 1000 !== 0 || (DAY_MS % everyMs !== 0 && everyMs !== WEEK_MS)) {
    const advice = "For a month, pass a serial of your own, such as serial=$(date +%Y%m).";
    throw usageError(`every must be whole seconds that divide a day, such as 5m, 1h or 1d, or else 7d. ${advice}`);
  }
  if (offsetMs % 1000 !== 0 || offsetMs >= everyMs) {
    throw usageError(`offset must be whole seconds, and less than every, here ${formatDuration(everyMs)}.`);
  }
  const aheadOfUtc = zoneOffsets(zone);
  const origin = offsetMs + (everyMs === WEEK_MS ? FIRST_MONDAY_MS : 0);
  const floor = (time: number): number => Math.floor((time - origin) / everyMs) * everyMs + origin;
  if (everyMs > HOUR_MS) return (time) => floor(time + aheadOfUtc(time));
  // In a zone such as India's, hours begin at half past by UTC.
  return zone === undefined ? floor : (time) => floor(time + aheadOfUtc(time)) - aheadOfUtc(time);
}

/** How far the zone is ahead of UTC at a given time, in milliseconds. */
function zoneOffsets(timeZone: string | undefined): (time: number) => number {
  if (timeZone === undefined) return (time) => -60_000 * new Date(time).getTimezoneOffset();
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat("en-US", { timeZone: timeZone.trim(), timeZoneName: "longOffset" });
  } catch {
    throw usageError("tz must be the name of a time zone, such as Europe/Berlin or UTC.");
  }
  return (time) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(time)) ?? [];
    return (sign === "-" ? -60_000 : 60_000) * (60 * Number(hours) + Number(minutes));
  };
}
