// An application's use of all three entry points. The package test compiles and runs it.
import { CleatError, connect, type Grant } from "cleat";
import { LockManager } from "cleat/compat";
import { startNode } from "cleat/server";

await using node = await startNode({ port: 0 });
await using locks = connect({ endpoints: [node.endpoint] });
const grant: Grant = await locks.acquire("typed");
const refusal: unknown = await locks.acquire("typed", { wait: 0 }).catch((error: unknown) => error);

// These compile without an error if the types have decayed to any.
export function misuse(manager: LockManager): void {
  // @ts-expect-error There is no such mode.
  void locks.acquire("typed", { mode: "both" });
  // @ts-expect-error A result is ok or failed.
  void grant.release({ result: "fine" });
  // @ts-expect-error A port is a number.
  void startNode({ port: "0" });
  // @ts-expect-error It needs a name and a callback.
  void manager.request();
}

console.log(typeof grant.fence, refusal instanceof CleatError && refusal.code, typeof LockManager);
