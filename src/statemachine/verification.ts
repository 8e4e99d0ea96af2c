// The messages by which members compare their states, from version 2 of the rules. None of them changes the state.

/** What one member found. The digest is null if it gave none. */
export interface Finding {
  readonly id: string;
  /** Tells the member from a later one that has the same id on a new disk. */
  readonly storeId: string | null;
  readonly isVoter: boolean;
  readonly digest: string | null;
}

/** In the log, and so a stored format. `begin` has every member digest its state as of that entry's index. */
export type VerificationStep =
  | { readonly kind: "begin" }
  | { readonly kind: "verdict"; readonly index: number; readonly findings: readonly Finding[] };

/** From a member to the leader. It repeats its report, at first without a digest, until it has seen the verdict. */
export type VerificationMessage =
  | { readonly kind: "request"; readonly afterIndex: number }
  | ({ readonly kind: "report"; readonly index: number; readonly isDone: boolean } & Omit<Finding, "isVoter">);
