// What a replica needs from its host, apart from a clock, a disk and a network.

type LogMethod = (fields: object, message: string) => void;
export type StructuredLogger = Readonly<Record<"debug" | "info" | "warn" | "error", LogMethod>>;

const ignore = (): void => undefined;
export const silentLogger: StructuredLogger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export interface RaftObserver {
  /** A write has reached the disk. */
  synced?(durationMs: number): void;
  /** A run that this member proposed has been committed. */
  committed?(latencyMs: number): void;
  /** This member has learned of a leader in a new term. */
  elected?(term: number): void;
}
