// One process of a crowd: default clients, each with a connection, a lease and a lock.
// Usage: crowd ENDPOINTS COUNT WAITERS [CA_FILE]
// It prints a line once all hold or wait, and answers each line of its input with how many have lost a lock or a place.
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { connect } from "cleat";

const [endpoints, count, waiters, caFile] = process.argv.slice(2);
const tls = caFile === undefined ? undefined : { ca: readFileSync(caFile, "utf8") };
const holders = Number(count) - Number(waiters);
const lost = new Set<number>();

async function join(at: number): Promise<void> {
  const locks = connect({ endpoints, tls });
  const name = `crowd/${process.pid}/${at % holders}`;
  if (at < holders) return (await locks.acquire(name)).signal.addEventListener("abort", () => lost.add(at));
  return new Promise((resolve) => {
    let places = 0;
    const onQueued = (): void => (++places === 1 ? resolve() : void lost.add(at));
    // No holder ever releases, so even a grant means that something was lost.
    const ended = (): void => resolve(void lost.add(at));
    locks.acquire(name, { onQueued }).then(ended, ended);
  });
}

async function joinAll(from: number, to: number): Promise<void> {
  let next = from;
  const work = async (): Promise<void> => {
    while (next < to) await join(next++);
  };
  await Promise.all(Array.from({ length: 4 }, work));
}

await joinAll(0, holders);
await joinAll(holders, Number(count));
console.log(0);
createInterface({ input: process.stdin })
  .on("line", () => console.log(lost.size))
  .on("close", () => process.exit());
