import { type ChildProcess, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Crowd } from "../crowd.js";
import { newDirectory, output, PROJECT, start, stop, until } from "../processes.js";
import { type Driver, runDriver } from "./drivers.js";
import { type CrowdHost, NODES, type System } from "./system.js";

const JARS = ["zookeeper", "curator-client", "curator-framework", "curator-recipes", "guava", "slf4j-nop"].map(
  (name) => `/usr/share/java/${name}.jar`,
);
const CLASS_PATH = JARS.join(":");
/** The servers' JVMs need a long run before their compiled code is in place. */
const SERVER_WARMUP_SECONDS = 25;
const clientPort = (node: number): number => 23730 + node;

function writeConfig(directory: string, node: number): string {
  const data = join(directory, `n${node}`);
  mkdirSync(data);
  writeFileSync(join(data, "myid"), `${node + 1}\n`);
  const lines = [
    ...["tickTime=2000", "initLimit=10", "syncLimit=5", `dataDir=${data}`, `clientPort=${clientPort(node)}`],
    ...["clientPortAddress=127.0.0.1", "admin.enableServer=false", "maxClientCnxns=0"],
    ...NODES.map((each) => `server.${each + 1}=127.0.0.1:${23830 + each}:${23930 + each}`),
  ];
  writeFileSync(`${data}.cfg`, `${lines.join("\n")}\n`);
  return `${data}.cfg`;
}

async function leads(node: number): Promise<boolean> {
  const socket = connect(clientPort(node), "127.0.0.1");
  socket.write("srvr\n");
  return (await text(socket)).includes("Mode: leader");
}

export const zookeeper: System<CrowdHost> = {
  name: "ZooKeeper",
  missing: () =>
    JARS.every(existsSync) && !spawnSync("javac", ["-version"]).error
      ? undefined
      : "zookeeper libcurator-recipes-java default-jdk-headless",
  async start(warm = true) {
    const directory = newDirectory();
    const sources = ["Driver", "Crowd"].map((name) => join(PROJECT, `bench/peers/ZooKeeper${name}.java`));
    await output("javac", ["-nowarn", "-proc:none", "-cp", CLASS_PATH, "-d", directory, ...sources]);
    const main = "org.apache.zookeeper.server.quorum.QuorumPeerMain";
    const nodes = NODES.map((node) => start("java", ["-Xmx1g", "-cp", CLASS_PATH, main, writeConfig(directory, node)]));
    const leader = (): Promise<ChildProcess> =>
      until("ZooKeeper's leader", async () => nodes[(await Promise.all(NODES.map(leads))).indexOf(true)]);
    const endpoints = NODES.map((node) => `127.0.0.1:${clientPort(node)}`);
    const classPath = ["-cp", `${CLASS_PATH}:${directory}`];
    const driver: Driver = { command: ["java", ...classPath, "ZooKeeperDriver"] };
    await leader();
    const workload = { workers: 64, locks: 64, clients: 1 };
    if (warm) await runDriver(driver, { endpoints, workload, warmupSeconds: 1, seconds: SERVER_WARMUP_SECONDS });
    const warmupSeconds = 3;
    return {
      warmupSeconds,
      leader,
      processes: () => nodes,
      drive: (workload, seconds) => runDriver(driver, { endpoints, workload, warmupSeconds, seconds }),
      gather: (shape) =>
        Crowd.gather(shape, (counts) => ["java", ...classPath, "ZooKeeperCrowd", endpoints.join(","), ...counts]),
      stop: async () => void (await Promise.all(nodes.map((node) => stop(node)))),
    };
  },
};
