import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";
import protobuf from "protobufjs";

const PROTO = new URL("../../proto/", import.meta.url);

test("each .proto file has the go_package that protoc-gen-go needs, which puts its code beside it", () => {
  const files = readdirSync(PROTO, { recursive: true }).filter((file) => file.endsWith(".proto"));
  assert.ok(files.includes("cleat/v1/cleat.proto"));
  for (const file of files) {
    const { root, package: name } = protobuf.parse(readFileSync(new URL(file, PROTO), "utf8"));
    assert.match(root.lookup(name).getOption("go_package"), new RegExp(`^${dirname(file)};\\w+$`));
  }
});
