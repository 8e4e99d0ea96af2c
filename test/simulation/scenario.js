import assert from "node:assert/strict";
import { drawPlan } from "./plan.js";
import { stage } from "./simulate.js";
import { ClientCaller } from "./workload/client-caller.js";
import { World } from "./world/world.js";

/** Tells the story in a cluster of three with no faults but its own. */
export async function scenario(story, changes) {
  const world = new World(1);
  const plan = {
    ...drawPlan(world.random),
    size: 3,
    spareNodes: 0,
    syncMs: 1,
    tuning: {},
    stateLimits: {},
    nodeLimits: {},
    beginsAtVersion1: false,
    capacity: undefined,
    dialMs: 0,
    idleStreams: 0,
    ...changes,
  };
  await stage(world, { ...plan, weather: { latencyMs: 1 } }, async (scene) => {
    await world.until(() => scene.cluster.leader, 5000);
    const client = (name, ttlMs = 60_000) => new ClientCaller(world, scene.cluster, name, { ttlMs });
    await story({ ...scene, client });
  });
  assert.equal(world.violation, undefined);
}
