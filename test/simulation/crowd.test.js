// Many clients, on nodes that take a while over each dial. Every checker watches these too.
import assert from "node:assert/strict";
import { test } from "node:test";
import { scenario } from "./scenario.js";

const CLIENTS = 600;
const HOLDERS = 450;
const TTL_MS = 4000;
/** Were all the clients to dial once, the two nodes that are left would be at it for longer than a lease lasts. */
const DIAL_MS = 12;

const FAULTS = {
  dies: (leader) => leader.crash(),
  freezes: (leader) => leader.process.pause(),
  stops: (leader) => void leader.stop(),
  "is cut off from its peers": ({ id }, { wires, endpoints }) =>
    wires.cut((from, to) => (from === id || to === id) && endpoints.includes(from) && endpoints.includes(to)),
};

for (const [name, strike] of Object.entries(FAULTS)) {
  test(`a crowd keeps its locks and its places when the leader ${name}`, () =>
    scenario(
      async ({ world, cluster, ledger, client }) => {
        const grants = [];
        for (let at = 0; at < CLIENTS; at++) {
          const terms = { names: [`crowd/${at % HOLDERS}`], waitMs: Infinity };
          void client(`c${at}`, TTL_MS)
            .acquire(terms)
            .then((grant) => grants.push(grant));
          await world.sleep(DIAL_MS / 2);
        }
        await world.sleep(TTL_MS / 2);
        const tickets = [...ledger.tickets.keys()];
        const entries = new Set();
        world.on("applied", (_, run) => entries.add(run.firstIndex));
        await world.sleep(TTL_MS / 4);
        assert.deepEqual([grants.length, tickets.length], [HOLDERS, CLIENTS]);
        assert.ok(entries.size < CLIENTS / 10, `one renewal each took ${entries.size} entries`);

        const earlierDials = world.counts.dials;
        strike(cluster.leader, cluster);
        await world.sleep(1.25 * TTL_MS);

        assert.equal(grants.filter((grant) => grant.remainingMs() === 0).length, 0);
        assert.deepEqual([...ledger.tickets.keys()], tickets);
        const dials = world.counts.dials - earlierDials;
        assert.ok(dials < CLIENTS / 2, `a third of the clients had to move, and they dialled ${dials} times`);
      },
      { dialMs: DIAL_MS },
    ));
}
