/** An administrative request was turned down ("refused": nothing changed), or found no majority in time. */
export class ConsensusError extends Error {
  override readonly name = "ConsensusError";

  constructor(
    readonly kind: "refused" | "unavailable",
    message: string,
  ) {
    super(message);
  }
}

export type StoreErrorKind = "inUse" | "foreign" | "newerFormat" | "damaged" | "io";

/** The data directory cannot be used. The message is for the operator, and says what to do. */
export class StoreError extends Error {
  override readonly name = "StoreError";

  constructor(
    readonly kind: StoreErrorKind,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** The peer port cannot be opened. The message is for the operator. */
export class NetworkError extends Error {
  override readonly name = "NetworkError";
}
