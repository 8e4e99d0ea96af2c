/// <reference lib="esnext.disposable" preserve="true" />
// Other lock systems' interfaces, on Cleat's locks. Nothing here may import server code, except by `import()`.
export { DLockClient, type DLockClientOptions } from "./dlock/client.js";
export { DLockGrpcClient, type DLockGrpcOptions } from "./dlock/grpc-client.js";
export { type DLocker, DNoLocker } from "./dlock/locker.js";
export { DLockServer, type DLockServerOptions } from "./dlock/server.js";
export type { HeartbeatLock } from "./fenced/heartbeat-lock.js";
export { FencedLocker, type FencedLockerOptions } from "./fenced/locker.js";
export {
  FencingLockStore,
  type InsertedLock,
  LockStore,
  type LockStoreOptions,
  LockTakenError,
  type StolenLockInfo,
} from "./fenced/stores.js";
export { GcsLock, type GcsLockOptions, type Lockable, LockHeldError } from "./gcslock.js";
export { LeaseLostError, LeaseNotObtainedError } from "./lease/errors.js";
export { globalLeaseStore, setupGlobalLeaseStore } from "./lease/global-store.js";
export { LeaseLocker } from "./lease/locker.js";
export { type NamedLease as Lease, type LeaseRequest, LeaseStore } from "./lease/store.js";
export type { Logger } from "./logger.js";
export { LockManager, type LockManagerOptions } from "./web-locks/manager.js";
export type {
  WebLock as Lock,
  LockGrantedCallback,
  LockInfo,
  LockManagerSnapshot,
  LockOptions,
} from "./web-locks/types.js";
