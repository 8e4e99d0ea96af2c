export const DEFAULT_TUNING = {
  /** How often a leader shows that it is alive. */
  heartbeatMs: 100,
  /** The silence after which the first voter in the configuration campaigns. Each later one waits a little longer. */
  electionTimeoutMs: 550,
  /** How long each voter waits after the one before it when the leader's connection closes: about one election. */
  staggerMs: 15,
  /** A leader whose write takes longer than this makes way for one whose disk works. */
  diskTimeoutMs: 3000,
  /**
   * How often entries are sent to a follower that the majority does not need. This bounds the extra commit latency when
   * a follower in the majority stalls.
   */
  spareEveryMs: 25,
  /** How much may be unacknowledged by one follower, which bounds the memory that a frozen one costs. */
  inflightBytes: 4 << 20,
  inflightMessages: 256,
  /** The size at which an append or a snapshot chunk is cut. A single larger run travels alone. */
  messageBytes: 256 << 10,
  /** How many indexes are applied, and records changed, before the event loop gets a turn: about 10 ms of work. */
  applySlice: 2000,
  /** A checkpoint is written at this many changed records, which bounds the pause for encoding them. */
  checkpointChanges: 2000,
  /** A checkpoint is also written after this much log, which bounds the replay after a restart. */
  checkpointEntries: 50_000,
  checkpointBytes: 16 << 20,
  /** The log kept behind the checkpoint, so that a follower that lags a little needs no snapshot. */
  trailingEntries: 100_000,
  trailingBytes: 8 << 20,
  /** The log kept for a follower that is receiving a snapshot or catching up, so that it does not need another. */
  catchUpBytes: 128 << 20,
};

export type Tuning = Readonly<typeof DEFAULT_TUNING>;
