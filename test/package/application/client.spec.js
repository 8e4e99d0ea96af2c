const assert = require("node:assert/strict");
const exercise = require("./exercise.cjs");

test("the client works in Jest's sandbox", async () => {
  expect(await exercise(require("PACKAGE"), assert)).toBe("exercised");
}, 120_000);
