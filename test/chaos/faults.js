// What happens to the cluster. Each fault does its harm, lets it last, and undoes it.
import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../support/cluster.js";

async function restart(nodes, signal, { linger }, whileDown) {
  await Promise.all(nodes.map((node) => node.kill(signal)));
  whileDown?.();
  await linger();
  await Promise.all(nodes.map((node) => node.start()));
}

async function freeze(nodes, { linger }) {
  for (const node of nodes) node.freeze();
  await linger();
  for (const node of nodes) node.thaw();
}

async function cut(pairs, { links, random, linger }) {
  const how = random.pick(["reset", "stall"]);
  for (const [from, to] of pairs) links.cut(from, to, how);
  await linger();
  links.heal();
}

const oneWay = (senders, receivers) => senders.flatMap((from) => receivers.map((to) => [from, to]));
const bothWays = (some, others) => [...oneWay(some, others), ...oneWay(others, some)];

/** Each takes the scene: `leader`, shuffled `followers`, the largest `minority` with the leader in it, and the `rest`. */
export const FAULTS = {
  "kill leader": (scene) => restart([scene.leader], "SIGKILL", scene),
  "kill follower": (scene) => restart([scene.followers[0]], "SIGKILL", scene),
  "kill majority": (scene) => restart(scene.rest, "SIGKILL", scene),
  "kill all": (scene) => restart(scene.cluster.nodes, "SIGKILL", scene),
  "stop leader": (scene) => restart([scene.leader], "SIGTERM", scene),
  "freeze leader": (scene) => freeze([scene.leader], scene),
  "freeze follower": (scene) => freeze([scene.followers[0]], scene),
  "freeze all": (scene) => freeze(scene.cluster.nodes, scene),
  "cut off leader": (scene) => cut(bothWays(scene.minority, scene.rest), scene),
  "cut off follower": (scene) =>
    cut(bothWays([scene.followers[0]], [scene.leader, ...scene.followers.slice(1)]), scene),
  "cut one link": (scene) => cut(bothWays([scene.leader], [scene.followers[0]]), scene),
  "cut links to leader": (scene) => cut(oneWay(scene.followers, [scene.leader]), scene),
  "cut links from leader": (scene) => cut(oneWay([scene.leader], scene.followers), scene),

  /** The old leader comes back with entries that nobody else has. */
  async "cut off and kill leader"(scene) {
    for (const [from, to] of bothWays([scene.leader], scene.followers)) scene.links.cut(from, to, "stall");
    await sleep(scene.random.between(50, 400));
    await restart([scene.leader], "SIGKILL", scene);
    scene.links.heal();
  },

  async "wipe a disk"(scene) {
    const node = scene.random.pick(scene.cluster.nodes);
    await restart([node], "SIGKILL", scene, () => rmSync(node.dataDirectory, { recursive: true }));
    // Until it votes again, the cluster has one failure fewer to spare.
    await eventually(async () => ["follower", "leader"].includes((await node.status()).role), { timeoutMs: 60_000 });
  },
};

/** Deals the faults in shuffled rounds, so that even a short run has many kinds. Resolves with a count of each. */
export async function inflictFaults({ cluster, links, random, isOver, onFault }) {
  const counts = {};
  let round = [];
  while (!isOver()) {
    if (round.length === 0) round = random.shuffled(Object.keys(FAULTS));
    const kind = round.pop();
    const leader = await cluster.leader();
    const followers = random.shuffled(cluster.nodes.filter((node) => node !== leader));
    const allies = Math.floor(cluster.nodes.length / 2) - 1;
    const sides = { minority: [leader, ...followers.slice(0, allies)], rest: followers.slice(allies) };
    // Now and then a fault outlasts the 10 s after which callers give up.
    const lastsMs = random.chance(0.04) ? 11_000 : random.between(100, 2500);
    onFault({ kind, leader: leader.id, lastsMs });
    await FAULTS[kind]({ cluster, links, random, leader, followers, ...sides, linger: () => sleep(lastsMs) });
    counts[kind] = (counts[kind] ?? 0) + 1;
    // Sometimes the next fault strikes a cluster that is still recovering.
    await sleep(random.pick([0, 500, 1000, 2000]));
    const fallen = cluster.nodes.find((node) => !node.isRunning);
    if (fallen) throw new Error(`${fallen.id} ended by itself:\n${fallen.logs().slice(-3000)}`);
  }
  return counts;
}
