import { formatDuration } from "../protocol/durations.js";
import { CleatError } from "../protocol/errors.js";
import { DEFAULT_TUNING, type Tuning } from "../raft/tuning.js";
import type { NodeSettings } from "./settings.js";

export type Timing = Pick<Tuning, "heartbeatMs" | "electionTimeoutMs" | "staggerMs">;

const LEAST_HEARTBEAT_MS = 10;
/** The election timeout spans this many heartbeats, so that a follower can miss two without starting an election. */
const LEAST_HEARTBEATS = 3;
/** Callers wait 9 s for a majority, which must cover a leader's silence and the election after it. */
const LONGEST_ELECTION_TIMEOUT_MS = 5000;
/**
 * After a silent leader, each voter waits three staggers longer than the one before. The fourth must fit in the 9 s.
 */
const LONGEST_STAGGER_MS = 300;

/** Throws `invalid` unless the two settings fit each other. */
export function timingOf(settings: NodeSettings): Timing {
  const { heartbeat: heartbeatMs = DEFAULT_TUNING.heartbeatMs } = settings;
  const { election_timeout: electionTimeoutMs = DEFAULT_TUNING.electionTimeoutMs } = settings;
  const refuse = (message: string): never => {
    throw new CleatError("invalid", message);
  };
  const [heartbeat, timeout] = [heartbeatMs, electionTimeoutMs].map(formatDuration);
  if (heartbeatMs < LEAST_HEARTBEAT_MS) refuse(`heartbeat must be at least ${LEAST_HEARTBEAT_MS}ms, not ${heartbeat}.`);
  if (electionTimeoutMs > LONGEST_ELECTION_TIMEOUT_MS) {
    const longest = formatDuration(LONGEST_ELECTION_TIMEOUT_MS);
    refuse(`election_timeout must be at most ${longest}, not ${timeout}. For milliseconds, write ms after the number.`);
  }
  if (electionTimeoutMs < LEAST_HEARTBEATS * heartbeatMs) {
    refuse(
      `election_timeout (${timeout}) must be at least ${LEAST_HEARTBEATS} times heartbeat (${heartbeat}), ` +
        "or one late heartbeat would start an election.",
    );
  }
  // A longer timeout implies a slower network, on which the first candidate needs a longer head start.
  const wantedMs = (electionTimeoutMs - DEFAULT_TUNING.electionTimeoutMs) / 6;
  const staggerMs = Math.min(Math.max(DEFAULT_TUNING.staggerMs, wantedMs), LONGEST_STAGGER_MS);
  return { heartbeatMs, electionTimeoutMs, staggerMs };
}
