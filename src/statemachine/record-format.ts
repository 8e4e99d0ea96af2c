// The state as a table of records, which is how checkpoints, snapshots and backups hold it. This is a stored format.
// A key's first letter says what it holds. Loading goes in key order, so what a record refers to sorts before it.
//
// A record follows from the state alone, and never from when it was saved, so replicas can compare them. Under version 1
// of the rules, each is exactly what a member of that version writes.
import type { StateLimits } from "../protocol/limits.js";
import type { Claim, GrantEnd, GrantResult } from "../protocol/replies.js";
import type { Settings } from "./lock-settings.js";
import type { Clearing, Lifetime, Outcome, Past, Pause, SerialMark, Turn } from "./model.js";

export const META = "a";
/** An entry of the audit trail, from version 2. Its key is its id, and its value an `AdminAct`. */
export const AUDIT = "b";
export const CLIENT = "c";
export const MARK = "d";
export const LEASE = "e";
/** From version 2. Its key is the prefix. */
export const FREEZE = "f";
export const KEY = "k";
export const LOCK = "l";
/** A page of a client's outcomes, from version 2. Its key is the client's id, a slash and the page's number. */
export const PAGE = "r";
export const TICKET = "t";
export const QUARANTINE = "z";

export interface MetaRecord {
  now: number;
  wallOffset: number;
  eventSeq: number;
  rulesVersion: number;
  limits: StateLimits;
  longestLeaseMs: number;
  quarantineEndsAt: number | null;
  /** These three fields exist from version 2 of the rules. */
  version2Index?: number;
  budget?: number;
  reopening?: [prefix: string, from: string][];
}
export type PageRecord = [seq: number, outcome: Outcome][];
/** A record with `isInReserve` is from version 2, and holds only the outcomes on the same page as its floor. */
export type ClientRecord = [floor: number, dueAt: number, outcomes: PageRecord, isInReserve?: boolean];
export type LeaseRecord = [ttlMs: number, dueAt: number, closed: boolean];
export type KeyRecord = [fingerprint: string, outcome: Outcome, dueAt: number];
export type FreezeRecord = [minPriority: number, note: string, by: string | null, sinceTime: number, dueAt: number];
export type ReportRecord = [result: GrantResult | null, detail: string | null, by: string | null, note: string | null];
export type PastRecord = [
  id: number,
  fence: number,
  owner: string,
  note: string,
  resources: number,
  claim: Claim | null,
  acquireTime: number,
  endTime: number,
  end: GrantEnd,
  /** From version 2, and only if it has any of them. */
  more?: [priority: number, serial: number | null, report: ReportRecord | null],
];
export type LockRecord = [
  createTime: number,
  fence: number,
  acquireTime: number,
  forgetAt: number,
  shutUntilAt: number | null,
  settings: Settings | null,
  history: PastRecord[],
  /** Null if it is the last release in the history. */
  lastRelease: PastRecord | null,
  /** From version 2. The record ends after the last of these that the lock has. */
  chore?: [index: number, clearing: Clearing | null] | null,
  /** `lastSuccess` is null if it is in the history. */
  more?: [serial: SerialMark | null, lastSuccess: PastRecord | null],
];
export type TicketRecord = [
  token: string,
  names: string[],
  owner: string,
  resources: number,
  sinceTime: number,
  /** 0 while it waits. */
  fence: number,
  dueAt: number,
  lease: string | null,
  note: string,
  claim: Claim | null,
  lifetime: Lifetime | null,
  holding: readonly number[] | null,
  key: string | null,
  slots: readonly (readonly number[])[] | null,
  previous: PastRecord | null,
  capAt: number | null,
  pause: Pause | null,
  /** From version 2. The record ends after the last of these that the ticket has. */
  turn?: Turn | null,
  isFinished?: true,
];

export const lastSuccessIn = (history: readonly Past[] | undefined): Past | undefined =>
  history?.findLast(({ report }) => report?.result === "ok");

export const lastReleaseIn = (history: readonly Past[] | undefined): Past | undefined =>
  history?.findLast(({ end }) => end === "released");
