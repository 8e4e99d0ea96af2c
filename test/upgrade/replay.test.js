// Under version 1 of the rules, this release's state machine is the first release's, to the byte.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { allRecords } from "../../dist/statemachine/saving.js";
import { Machine } from "../statemachine/machine.js";
import { MODELLED, NAMES, OPENING, scripts, step, toCommand, UNMODELLED } from "../statemachine/scripts.js";
import { firstRelease, skip } from "./support/release.js";

const LONG = "x".repeat(64);
const text = fc.constantFrom(`\ufeff${LONG}`, LONG, "\ufeffa", "a");
/** What an old leader may have put in the log, and the commands whose rules changed in version 2. */
const CHANGED_SINCE = [
  step(3, "acquire", { name: text, owner: text, note: text, claim: fc.record({ scope: text }) }),
  step(1, "release_claim", { name: text, claim: fc.record({ scope: text }), all: fc.boolean() }),
  step(2, "create", { name: fc.constantFrom(...NAMES), if_missing: fc.boolean(), acquired: fc.constant(false) }),
  step(1, "context", { pick: fc.nat(50), admin_only: fc.boolean() }),
];

/** Later releases add fields to replies. Each that the first one gave must still have its value. */
function withFieldsOf(old, present) {
  if (!old || !present || typeof old !== "object") return present;
  if (Array.isArray(present)) return present.map((item, at) => withFieldsOf(old[at], item));
  const shared = Object.keys(present).filter((key) => key in old);
  return Object.fromEntries(shared.map((key) => [key, withFieldsOf(old[key], present[key])]));
}

const inHex = (records) => Array.from(records, ([key, value]) => `${key} ${Buffer.from(value).toString("hex")}`).sort();

for (const [title, limits] of [
  ["the default limits", {}],
  ["small limits", { rememberedLocks: 1, deletionMarks: 1, historyPerLock: 2, sweepSteps: 2, replyRetentionMs: 600 }],
]) {
  test(
    `a log of version 1 gives the replies and records that it gave in the first release, at ${title}`,
    { skip },
    async () => {
      const { load } = firstRelease();
      const { Machine: OldMachine } = await load("test/statemachine/machine.js");
      const { allRecords: oldRecords } = await load("dist/statemachine/records.js");
      const property = fc.property(scripts([...MODELLED, ...UNMODELLED, ...CHANGED_SINCE]), (script) => {
        const [old, present] = [new OldMachine(limits), new Machine(limits, { version: 1 })];
        for (const each of [...OPENING, ...script]) {
          const [expected, actual] = [old, present].map((machine) =>
            each.op === "pass" ? machine.pass(each.ms) : machine.send(toCommand(machine, each), machine.seq - 3),
          );
          assert.deepEqual(withFieldsOf(expected, actual), expected);
        }
        assert.deepEqual(inHex(allRecords(present.state)), inHex(oldRecords(old.state)));
      });
      fc.assert(property, { seed: 7, numRuns: 200 });
    },
  );
}
