import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { temporaryDirectory } from "../support/cluster.js";
import { skipWithout } from "../support/keys.js";

const PROTO = fileURLToPath(new URL("../../proto", import.meta.url));
const skip = skipWithout("protoc") || skipWithout("protoc-gen-go");

const filesIn = (directory, end) => readdirSync(directory, { recursive: true }).filter((file) => file.endsWith(end));

test("protoc --go_out takes every .proto file as it is", { skip }, () => {
  const output = temporaryDirectory();
  execFileSync("protoc", [`--go_out=${output}`, ...filesIn(PROTO, ".proto")], { cwd: PROTO, stdio: "pipe" });
  assert.deepEqual(filesIn(output, ".go").sort(), ["cleat/kufuli/api.pb.go", "cleat/v1/cleat.pb.go"]);
});
