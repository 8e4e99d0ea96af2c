export class LeaseNotObtainedError extends Error {
  override readonly name = "LeaseNotObtainedError";

  constructor(options?: ErrorOptions) {
    super("Lease Not Obtained", options);
  }
}

export class LeaseLostError extends Error {
  override readonly name = "LeaseLostError";

  constructor(options?: ErrorOptions) {
    super("Lease Lost", options);
  }
}
