/** How often each fault strikes, against the others. */
const FAULT_WEIGHTS = {
  crash: 5,
  powerCut: 1,
  shutDown: 1,
  wipe: 3,
  pause: 3,
  isolate: 3,
  split: 2,
  cutOneWay: 2,
  cutSomeLinks: 2,
  dropPeerConnection: 1,
  slowDisk: 2,
  hangDisk: 2,
  stepWallClock: 2,
  changeMembers: 4,
  transferLeadership: 1,
  crashCaller: 2,
  closeCaller: 1,
  pauseCaller: 2,
  isolateCaller: 2,
  misdigest: 4,
  upgrade: 3,
};

/** All that a seed decides before its run starts. Each run leaves some faults out, so that the others go deeper. */
export function drawPlan(random) {
  const sometimes = (most) => (random.chance(0.5) ? random.spread(most / 20, most) : 0);
  const heartbeatMs = random.pick([50, 100, 100]);
  const faults = Object.entries(FAULT_WEIGHTS).filter(([fault]) => fault === "crash" || random.chance(0.6));
  // A few runs have outages that outlast every timeout: 9 s for a call, and 10 s for a node's own lease.
  const isLong = random.chance(0.03);
  return {
    size: random.pick([1, 3, 3, 3, 3, 3, 5, 5]),
    spareNodes: faults.some(([fault]) => fault === "changeMembers") ? 2 : 0,
    stormMs: isLong ? 16_000 : random.between(1600, 3600),
    faultEveryMs: isLong ? 1200 : random.spread(100, 600),
    longestFaultMs: isLong ? 14_000 : random.pick([600, 1500, 2500]),
    faults: Object.fromEntries(faults),
    /** The chance that a fault is aimed at a delicate moment, such as a vote. */
    ambush: random.pick([0, 0.1, 0.3]),
    weather: {
      latencyMs: random.spread(0.3, 8),
      loss: sometimes(0.12),
      duplication: sometimes(0.15),
      reordering: sometimes(0.3),
      delay: sometimes(0.04),
    },
    syncMs: random.spread(0.3, 10),
    tuning: {
      heartbeatMs,
      electionTimeoutMs: heartbeatMs * random.pick([3, 5.5]),
      staggerMs: random.pick([2, 15, 15]),
      diskTimeoutMs: random.pick([400, 1000]),
      spareEveryMs: random.pick([0, 10, 10]),
      inflightMessages: random.pick([2, 8, 256]),
      messageBytes: random.pick([200, 1000, 256 << 10]),
      applySlice: random.pick([3, 2000, 2000]),
      checkpointChanges: random.pick([1, 2, 6, 2000]),
      checkpointEntries: random.pick([8, 25, 80]),
      ...keptLog(random),
    },
    stateLimits: {
      historyPerLock: 2,
      sweepSteps: random.pick([1, 4, 2000, 2000]),
      rememberedLocks: random.pick([1, 100]),
    },
    nodeLimits: random.chance(0.1) ? { commandsInFlight: 3, retainedEvents: 4 } : {},
    beginsAtVersion1: random.chance(0.3),
    capacity: random.chance(0.2) ? random.integer(8000, 40_000) : undefined,
    /** The first round, and the one after a rebuild, come after a fortieth of this. */
    verifyEveryMs: random.pick([1000, 1000, 40_000]),
    clients: random.integer(2, 3),
    requesters: random.integer(1, 2),
    thinkMs: isLong ? 900 : random.pick([80, 200, 400]),
    /** What a node spends on each dial, one after another. */
    dialMs: sometimes(10),
    /** With so many more streams, a node gathers renewals, and its clients spread their dials. */
    idleStreams: random.pick([0, 0, 150]),
  };
}

/** A leader that keeps no log at all has, under steady writes, always moved on by the time its snapshot arrives. */
function keptLog(random) {
  const trailingEntries = random.pick([0, 6, 40]);
  return { trailingEntries, catchUpBytes: random.pick([trailingEntries === 0 ? 4000 : 0, 4000, 128 << 20]) };
}
