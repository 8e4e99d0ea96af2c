const assert = process.getBuiltinModule("node:assert/strict");

require("./exercise.cjs")(require("PACKAGE"), assert).then(console.log);
