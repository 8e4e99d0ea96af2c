import type { Locks } from "../../client/types.js";
import { LeaseStore } from "./store.js";

/** Undefined until `setupGlobalLeaseStore`. Importers see each change. */
export let globalLeaseStore: LeaseStore | undefined;

export function setupGlobalLeaseStore(locks: Locks, table: string): LeaseStore {
  return (globalLeaseStore = new LeaseStore(locks, table));
}
