require("./compat.cjs")(process.getBuiltinModule("node:assert/strict")).then(console.log);
