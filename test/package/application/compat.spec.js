const assert = require("node:assert/strict");

test("cleat/compat works in Jest's sandbox", async () => {
  expect(await require("./compat.cjs")(assert)).toBe("exercised");
}, 120_000);
