import assert from "node:assert/strict";
import { test } from "node:test";
import { until } from "../cli/support/shell.js";
import { blocks, exits, siteFor } from "./support/recipes.js";

const [CREATE, BEFORE_REBOOT, AT_BOOT] = blocks("Rolling reboots, two at a time", "sh", "sh", "sh");
const [TRAIN] = blocks("Four GPUs", "sh");

test("two hosts reboot at a time, and a third only when one of them is healthy again", async (t) => {
  const site = await siteFor(t, "drain-and-reboot", "wait-until-healthy");
  site.write("bin/hostname", '#!/bin/sh\necho "$WHO"\n');
  const rebooted = () => site.log.filter((line) => line.endsWith("reboot")).map((line) => line.split(" ")[0]);
  const down = async () => (await site.lock("reboot")).holders.map((holder) => holder.as);

  // Otherwise the first host would make a lock with one place.
  await exits(site.start(BEFORE_REBOOT, { WHO: "early" }), 1);
  await site.ok(CREATE);
  for (const WHO of ["a", "b"]) assert.equal(await site.ok(BEFORE_REBOOT, { WHO }), "");
  const third = site.start(BEFORE_REBOOT, { WHO: "c" });
  await site.queues("reboot");

  await exits(site.start(AT_BOOT, { WHO: "a", FAIL: "wait-until-healthy" }), 1);
  await site.ok(AT_BOOT, { WHO: "bystander" });
  assert.deepEqual(await down(), ["a", "b"]);
  assert.deepEqual(rebooted(), ["a", "b"]);

  await site.ok(AT_BOOT, { WHO: "b" });
  await exits(third, 0);
  assert.deepEqual(await down(), ["a", "c"]);
  assert.deepEqual(rebooted(), ["a", "b", "c"]);
});

test("two jobs get two GPUs each, and a third gets those that come free", async (t) => {
  const site = await siteFor(t, "train");
  site.write("train.py", '#!/bin/sh\necho "$CUDA_VISIBLE_DEVICES" > "gpus-$WHO"\nexec ./train.sh\n');
  const gpus = (who) => site.read(`gpus-${who}`).trim();
  for (const WHO of ["a", "b"]) site.start(TRAIN, { WHO, PAUSE: "train" });
  await until(() => site.log.length === 2);
  const third = site.start(TRAIN, { WHO: "c" });
  await site.queues("gpu");
  site.resume("b");

  await exits(third, 0);
  assert.deepEqual([gpus("a"), gpus("b")].sort(), ["0,1", "2,3"]);
  assert.equal(gpus("c"), gpus("b"));
});
