// One run: a cluster, workers and faults for a while, and then the verdict on what the workers were told.
import { mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { prepareLanguages } from "../conformance/support/languages.js";
import { eventually, startCluster } from "../support/cluster.js";
import { drivenCaller, libraryCaller, restCaller } from "./callers.js";
import { findViolation } from "./checker.js";
import { inflictFaults } from "./faults.js";
import { refuseLateWrite } from "./fenced-resource.js";
import { PeerLinks } from "./peer-links.js";
import { seededRandom } from "./random.js";
import { SIZES, Workload } from "./workload.js";

/** So small that a node which misses a second or two needs a snapshot. */
const SMALL_CHECKPOINTS = ["--checkpoint-entries", "150", "--trailing-entries", "20"];
const WORKERS_PER_CALLER = 3;

/** Resolves with a summary. On any failure, saves the history and the nodes' logs, and throws. */
export async function runChaos({ nodes, seed, durationMs, onFault }) {
  const links = new PeerLinks();
  const workload = new Workload();
  const history = { seed, nodes, sizes: SIZES, faults: [], operations: workload.operations };
  let cluster;
  try {
    cluster = await startCluster({ nodes, args: SMALL_CHECKPOINTS, advertise: (node) => links.addressFor(node) });
    const noteFault = (fault) => {
      history.faults.push({ ...fault, at: performance.now() });
      onFault?.(fault, workload.operations.length);
    };
    const faults = await workUnderFaults({ cluster, links, workload, seed, durationMs, onFault: noteFault });
    const checkedFrom = performance.now();
    const violation = findViolation(history);
    if (violation) throw new Error(`The history is not linearizable: ${violation}`);
    const checkMs = Math.round(performance.now() - checkedFrom);
    const fences = await refuseLateWrite(cluster);
    const snapshots = cluster.logs().match(/installed a snapshot/gi)?.length ?? 0;
    const { term } = await (await cluster.leader()).status();
    const { interruptions } = links;
    return { ...countOperations(history.operations), faults, interruptions, snapshots, term, checkMs, fences };
  } catch (cause) {
    throw new Error(`${cause.message}\nThe history and logs are in ${save(history, cluster)}`, { cause });
  } finally {
    await cluster?.close();
    links.close();
  }
}

async function workUnderFaults({ cluster, links, workload, seed, durationMs, onFault }) {
  for (const [lock, resources] of Object.entries(SIZES)) {
    const body = { resources, acquired: false };
    const { status, text } = await cluster.nodes[0].request(`/v1/locks/${lock}/create`, { body });
    if (status !== 200) throw new Error(text);
  }
  const others = (await prepareLanguages()).filter(({ name }) => name !== "node");
  const callers = [
    ...[1, 2, 3, 4].map((number) => libraryCaller(cluster, seededRandom(seed, `library ${number}`))),
    ...[0, 20].map((retries) => restCaller(cluster, seededRandom(seed, `rest ${retries}`), { retries })),
    ...(await Promise.all(others.map((language) => drivenCaller(cluster, language)))),
  ];
  const endsAt = performance.now() + durationMs;
  let failure;
  const fail = (error) => void (failure ??= error);
  const isOver = () => failure !== undefined || performance.now() > endsAt;
  let areFaultsOver = false;
  const workers = callers
    .flatMap((caller) => Array(WORKERS_PER_CALLER).fill(caller))
    .map((caller, number) => workload.work(caller, seededRandom(seed, number), () => areFaultsOver).catch(fail));
  try {
    const random = seededRandom(seed, "faults");
    const faults = await inflictFaults({ cluster, links, random, isOver, onFault }).finally(() => {
      areFaultsOver = true;
    });
    await cluster.ready();
    await Promise.all(workers);
    if (failure) throw failure;
    // While the clients are still open, since closing them would free whatever they had leaked.
    for (const lock of Object.keys(SIZES)) {
      await eventually(async () => {
        const { holders } = await workload.show(callers[0], lock);
        if (holders?.length === 0) return true;
        throw new Error(`${lock} stays held after all work has ended: ${JSON.stringify(holders)}`);
      });
    }
    return faults;
  } finally {
    await Promise.all(callers.map((caller) => caller.close()));
  }
}

function countOperations(operations) {
  const outcomes = {};
  for (const { kind, outcome } of operations) (outcomes[kind] ??= {})[outcome] = (outcomes[kind][outcome] ?? 0) + 1;
  const unknowns = operations.filter(({ outcome }) => outcome === "unknown").length;
  const grantsByCaller = {};
  for (const { caller, grant } of operations) if (grant) grantsByCaller[caller] = (grantsByCaller[caller] ?? 0) + 1;
  return { operations: operations.length, unknowns, outcomes, grantsByCaller };
}

function save(history, cluster) {
  const directory = resolve("build", `chaos-${history.seed}-${history.nodes}`);
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, "history.json"), JSON.stringify(history));
  for (const node of cluster?.nodes ?? []) writeFileSync(join(directory, `${node.id}.log`), node.logs());
  return directory;
}
