import assert from "node:assert/strict";
import { test } from "node:test";
import { DEFINITIONS } from "../../dist/protocol/commands.js";
import { RULES_VERSION, tooNew, versionNeeded } from "../../dist/protocol/rules-version.js";

function setSince(t, entry, since) {
  const earlier = entry.since;
  entry.since = since;
  t.after(() => (entry.since = earlier));
}

test("a command or a key needs the version of the rules that the table gives it, and a refusal names it", (t) => {
  setSince(t, DEFINITIONS.downgrade, 2);
  setSince(t, DEFINITIONS.acquire.keys.note, 3);
  assert.equal(versionNeeded("acquire", { name: "db", note: undefined }), 1);
  assert.equal(versionNeeded("acquire", { name: "db", note: "" }), 3);
  assert.equal(versionNeeded("downgrade", { name: "db" }), 2);
  assert.equal(versionNeeded("unknown", {}), 1);
  assert.match(tooNew("downgrade", { name: "db" }).message, /^downgrade needs version 2 /);
  assert.match(tooNew("acquire", { name: `\ufeff${"x".repeat(70)}`, note: "" }).message, /^note needs version 3 /);
});

test("nothing in the table needs rules that this release cannot apply", () => {
  for (const [name, definition] of Object.entries(DEFINITIONS)) {
    for (const { since = 1 } of [definition, ...Object.values(definition.keys)])
      assert.ok(since <= RULES_VERSION, name);
  }
});
