import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";

const SOURCE = new URL("../../src/", import.meta.url);
const DECLARATION = /^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)/gm;

test("no two types in the source share a name", () => {
  const files = readdirSync(SOURCE, { recursive: true }).filter((file) => /(?<!generated.*)\.ts$/.test(file));
  const places = new Map();
  for (const file of files) {
    for (const [, name] of readFileSync(new URL(file, SOURCE), "utf8").matchAll(DECLARATION)) {
      places.set(name, [...(places.get(name) ?? []), file]);
    }
  }
  assert.ok(places.has("CleatError"));
  assert.deepEqual(Object.fromEntries([...places].filter(([, where]) => where.length > 1)), {});
});
