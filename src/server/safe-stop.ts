// `safe_stop`: a member that is told to stop goes on serving until the others keep a majority without it. Kubernetes
// replaces a pod without looking at the others, so only the member itself can hold a rollout back.
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Departure, Health } from "../api/health/health.js";
import type { MemberReply, StatusReply } from "../protocol/replies.js";

/** Time for the others to hear of this member's wish, and for this one to hear of theirs. */
const HEARING_MS = 1000;
/** Longer than any election. After that there is no majority to take away. */
const LEADERLESS_MS = 10_000;

export interface Outlook {
  readonly status: StatusReply;
  /** Whether each member that this one hears of has been told to stop. */
  readonly departures: ReadonlyMap<string, Departure | undefined>;
  /** A member that lacks this index is still catching up. */
  readonly dueIndex: number;
}

/** The members for whose sake this one must stay. None if it may stop. It must know a leader. */
export function awaitedMembers({ status, departures, dueIndex }: Outlook): string[] {
  const { id, members, broken_links: brokenLinks } = status;
  const others = members.filter((member) => member.id !== id);
  const self = members.find((member) => member.id === id);
  if (!self || self.role === "learner") return [];
  if (isEndOfCluster(status, departures)) return [];

  const isFit = ({ role, reachable, serving, match_index }: MemberReply): boolean =>
    role !== "learner" && reachable === true && serving !== false && (match_index ?? 0) >= dueIndex;
  // Of two that wait, the lower id goes first. One that is unfit need not yield, since nobody counts on it.
  const isLeaving = (other: string): boolean =>
    departures.get(other) === "going" || (departures.get(other) === "waiting" && other < id && isFit(self));
  const staying = others.filter((member) => isFit(member) && !isLeaving(member.id)).map((member) => member.id);
  const areLinked = (one: string, other: string): boolean =>
    !brokenLinks.some(({ from, to, open }) => !open && String([from, to].sort()) === String([one, other].sort()));
  // One of those that stay must be able to lead a majority.
  const following = staying.map((leader) => staying.filter((other) => areLinked(leader, other)));
  const largest = following.reduce((best, each) => (each.length > best.length ? each : best), []);
  const voters = members.filter(({ role }) => role !== "learner");
  if (largest.length > voters.length / 2) return [];
  // This is empty too if all is well, and the cluster is simply too small to spare a member.
  return others.map((member) => member.id).filter((other) => !largest.includes(other));
}

/**
 * That all who run have been told to stop is not enough: a rollback during a paused rollout does that too. But once
 * their names have gone as well, as in an uninstall, no member that is down could find them again.
 */
function isEndOfCluster({ id, members, broken_links: links }: StatusReply, departures: Outlook["departures"]): boolean {
  const others = members.filter((member) => member.id !== id);
  const running = others.filter((member) => member.reachable || departures.has(member.id));
  if (running.length === 0 || !running.every((member) => departures.get(member.id))) return false;
  const hasNoName = (other: MemberReply): boolean =>
    links.some(({ from, to, cause }) => from === id && to === other.id && cause === "name");
  return running.length === others.length || others.every(hasNoName);
}

/** With no leader, `reachable` tells of this member's own connections. */
function reachesMajority({ id, members }: StatusReply): boolean {
  const voters = members.filter(({ role }) => role !== "learner");
  return voters.filter((member) => member.id === id || member.reachable).length > voters.length / 2;
}

export interface Departing {
  readonly health: Health;
  status(): StatusReply;
}

export async function waitUntilSpared(node: Departing, electionTimeoutMs: number, logger: Logger): Promise<void> {
  const { health } = node;
  let [leaderSeenAt, logged] = [performance.now(), ""];
  health.departure = "waiting";
  for (let status = node.status(); status.members.length > 1 && !["removed", "joining"].includes(status.role);) {
    const dueIndex = status.commit_index;
    // A member that has just failed counts as reachable for an election timeout.
    await sleep(HEARING_MS + electionTimeoutMs, undefined, { ref: false });
    status = node.status();
    if (status.leader === null) {
      const isOverdue = performance.now() - leaderSeenAt > Math.max(LEADERLESS_MS, 4 * electionTimeoutMs);
      if (isOverdue || !reachesMajority(status)) break;
      continue;
    }
    leaderSeenAt = performance.now();
    const awaited = awaitedMembers({ status, departures: health.departures(), dueIndex });
    if (awaited.length === 0) break;
    if (logged !== String(awaited)) logger.warn({ awaited }, "not stopping yet, as that would take away the majority");
    logged = String(awaited);
  }
  health.departure = "going";
}
