import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { ROOT, skipWithoutGo as skip } from "../conformance/support/languages.js";
import { succeed } from "./support/programs.js";

const cwd = join(ROOT, "clients/go");

test("the Go client's tests and examples pass under the race detector", { skip }, async () => {
  const output = await succeed(["go", "test", "-race", "-vet=off", "-count=1", "-v"], { cwd });
  assert.match(output, /--- PASS: ExampleLocks_Acquire/);
  assert.doesNotMatch(output, /--- SKIP/);
});

test("the Go client needs no other module", { skip }, async () => {
  assert.equal(await succeed(["go", "list", "-m", "all"], { cwd }), "cleat\n");
});
