import type { OutcomePage, Ticket } from "./model.js";

/** What has changed since the last checkpoint. */
export class Changes {
  readonly locks = new Set<string>();
  /** Those of the locks that no checkpoint holds. */
  readonly newLocks = new Set<string>();
  readonly tickets = new Set<Ticket>();
  readonly leases = new Set<string>();
  readonly clients = new Set<string>();
  readonly pages = new Set<OutcomePage>();
  readonly keys = new Set<string>();
  /** Likewise. */
  readonly newKeys = new Set<string>();
  readonly marks = new Set<string>();
  /** By prefix, and by id. */
  readonly freezes = new Set<string>();
  readonly audit = new Set<number>();
  quarantine = false;

  get size(): number {
    const { locks, tickets, leases, clients, pages, keys, marks, freezes, audit } = this;
    return (
      locks.size +
      tickets.size +
      leases.size +
      clients.size +
      pages.size +
      keys.size +
      marks.size +
      freezes.size +
      audit.size
    );
  }
}
