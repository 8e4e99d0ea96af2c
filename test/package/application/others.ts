// The entry points that only the package `cleat` has.
import { connect } from "cleat";
import { DLockGrpcClient } from "cleat/compat";
import { startNode } from "cleat/server";

declare const console: { log(...values: unknown[]): void };

// These compile without an error if the types have decayed to any.
export function misuse(locker: DLockGrpcClient): void {
  // @ts-expect-error A port is a number.
  void startNode({ port: "0" });
  // @ts-expect-error It needs a name.
  void locker.lock();
}

void startNode().then(async (node) => {
  const locks = connect({ endpoints: [node.endpoint] });
  const locker = new DLockGrpcClient(locks);
  console.log(await locker.lock("db"), await locker.lock("db"));
  await locks.close();
  await node.close();
});
