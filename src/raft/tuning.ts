export interface Tuning {
  /** How often a leader shows that it is alive. */
  readonly heartbeatMs: number;
  /** The silence after which the first in rank campaigns. Each further rank waits a little longer. */
  readonly electionTimeoutMs: number;
  /** The head start of each rank when the leader's connection closes: about one election. */
  readonly staggerMs: number;
  /** A leader whose write takes longer than this makes way for one whose disk works. */
  readonly diskTimeoutMs: number;
  /**
   * How often a follower that no commit depends on is sent entries. It bounds the extra wait when one that was being
   * counted on stalls.
   */
  readonly spareEveryMs: number;
  /** What may be on its way to one follower, which bounds what a frozen one costs. */
  readonly inflightBytes: number;
  readonly inflightMessages: number;
  /** The size at which an append or a snapshot chunk is cut. A single larger run travels alone. */
  readonly messageBytes: number;
  /** How many indexes are applied, and records changed, before the event loop gets a turn: about 10 ms of work. */
  readonly applySlice: number;
  /** A checkpoint is written at this many changed records, which bounds the pause for encoding them. */
  readonly checkpointChanges: number;
  /** Or after this much log, which bounds the replay after a restart. */
  readonly checkpointEntries: number;
  readonly checkpointBytes: number;
  /** The log kept behind the checkpoint, so that a follower that lags a little needs no snapshot. */
  readonly trailingEntries: number;
  readonly trailingBytes: number;
  /** The log kept for a follower that is receiving a snapshot or catching up, so that it does not need another. */
  readonly catchUpBytes: number;
}

export const DEFAULT_TUNING: Tuning = {
  heartbeatMs: 100,
  electionTimeoutMs: 550,
  staggerMs: 15,
  diskTimeoutMs: 3000,
  spareEveryMs: 25,
  inflightBytes: 4 << 20,
  inflightMessages: 256,
  messageBytes: 256 << 10,
  applySlice: 2000,
  checkpointChanges: 1000,
  checkpointEntries: 50_000,
  checkpointBytes: 16 << 20,
  trailingEntries: 100_000,
  trailingBytes: 8 << 20,
  catchUpBytes: 128 << 20,
};
