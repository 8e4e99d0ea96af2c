// It keeps to ES5, which is what `tsc --module commonjs` compiles to by default. It does without
// Node's types, as the client's own must.
import { CleatError, connect, type Grant, type Locks } from "PACKAGE";

declare const process: { env: Record<string, string | undefined> };

const { endpoints, ca } = JSON.parse(process.env.SECURED_NODE ?? "") as { endpoints: string[]; ca: string };
const locks: Locks = connect({ endpoints, tls: { ca } });

// These compile without an error if the types have decayed to any.
export function misuse(grant: Grant): void {
  // @ts-expect-error There is no such mode.
  void locks.acquire("typed", { mode: "both" });
  // @ts-expect-error A fence is a number.
  void grant.fence.toUpperCase();
}

void locks
  .withLock("typed", () => locks.acquire("typed", { wait: 0 }))
  .catch((error: unknown) => console.log(error instanceof CleatError && error.code))
  .then(() => locks.close());
