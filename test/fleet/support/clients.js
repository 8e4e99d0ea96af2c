import assert from "node:assert/strict";
import { connect } from "../../../dist/client/index.js";
import { eventually } from "../../support/cluster.js";

export function client(t, options) {
  const locks = connect(options);
  t.after(() => locks.close());
  return locks;
}

/** Gathers what an iterator gives, for as long as it goes on. */
export function collect(iterator) {
  const items = [];
  void (async () => {
    for await (const item of iterator) items.push(item);
  })();
  return items;
}

/** Resolves once a renewal that was made after this call has been acknowledged. */
export async function renewed(grant) {
  const endsAt = () => performance.now() + grant.remainingMs();
  for (let count = 0; count < 2; count++) {
    const earlier = endsAt();
    await eventually(() => grant.signal.aborted || endsAt() > earlier + 50);
  }
  assert.equal(grant.signal.reason, undefined);
}

/** An acquire that has queued. `places` counts how often it has. */
export async function queue(locks, name) {
  const waiter = { places: 0 };
  await new Promise((resolve, reject) => {
    waiter.grant = locks.acquire(name, { onQueued: () => resolve(waiter.places++) });
    waiter.grant.catch(reject);
  });
  return waiter;
}
