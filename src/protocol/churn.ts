const DELETIONS_BETWEEN_COPIES = 2048;

/**
 * Says when to replace a long-lived Map or Set, whose entries come and go, by a copy. In V8 each outgrown table points
 * to its successor, so once one is in the old generation, every entry that ever passes through is promoted too. A copy
 * cuts that chain, at a cost that is constant for each deletion.
 */
export class Churn {
  private deletions = 0;

  isTimeToCopy(size: number): boolean {
    this.deletions += 1;
    if (this.deletions < DELETIONS_BETWEEN_COPIES || size > DELETIONS_BETWEEN_COPIES) return false;
    this.deletions = 0;
    return true;
  }
}
