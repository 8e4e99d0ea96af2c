// One run: the real Raft, state machine, forwarding and client, in a world whose every chance comes from one seed.
// Callers work through a storm of faults, the storm ends, and the cluster must mend. Checkers watch throughout.
import { checkDeadHoldersGo, timeDeadHolder } from "./checkers/dead-holders.js";
import { checkDigests } from "./checkers/digests.js";
import { checkEqualState } from "./checkers/equal-state.js";
import { checkExactlyOnce } from "./checkers/exactly-once.js";
import { checkExclusion } from "./checkers/exclusion.js";
import { checkFences } from "./checkers/fences.js";
import { checkHolderKnowsFirst } from "./checkers/holder-knows-first.js";
import { checkLinearizableReads } from "./checkers/linearizable-reads.js";
import { awaitProgress } from "./checkers/progress.js";
import { checkQueueOrder } from "./checkers/queue-order.js";
import { checkRaftSafety } from "./checkers/raft-safety.js";
import { checkOneRunAPeriod, checkSerialsNeverFall } from "./checkers/serials.js";
import { checkFreezes, checkOnlyOneStays } from "./checkers/turns.js";
import { checkWatches } from "./checkers/watches.js";
import { Faults } from "./faults.js";
import { Ledger } from "./ledger.js";
import { drawPlan } from "./plan.js";
import { Workload } from "./workload/workload.js";
import { Cluster } from "./world/cluster.js";
import { World } from "./world/world.js";

const CHECKERS = [
  checkRaftSafety,
  checkEqualState,
  checkExclusion,
  checkFences,
  checkExactlyOnce,
  checkQueueOrder,
  checkSerialsNeverFall,
  checkOneRunAPeriod,
  checkFreezes,
  checkOnlyOneStays,
  checkLinearizableReads,
  checkHolderKnowsFirst,
  checkDeadHoldersGo,
  checkWatches,
  checkDigests,
];

/** Tells a story in a cluster that all the checkers watch. Runs share Node's microtask queue: one at a time. */
export async function stage(world, plan, story) {
  await world.run(async () => {
    const scene = { world, ledger: new Ledger(world), cluster: new Cluster(world, plan) };
    for (const check of CHECKERS) check(scene);
    await story(scene);
    world.emit("ended");
  });
}

export async function simulate(seed, trace) {
  const world = new World(seed, trace);
  const plan = drawPlan(world.random);
  world.trace?.(`PLAN ${JSON.stringify(plan)}`);
  world.count(`clusters of ${plan.size}`);
  await stage(world, plan, async (scene) => {
    const workload = new Workload(world, plan, scene.cluster);
    const faults = new Faults(world, plan, scene.cluster, workload);
    await world.sleep(plan.stormMs);
    workload.isOver = true;
    faults.calm();
    await awaitProgress({ ...scene, workload });
    await timeDeadHolder(scene);
  });
  const { violation, counts, fingerprint, now } = world;
  return { seed, violation, fingerprint, counts: { ...counts, "simulated seconds": now / 1000 } };
}
