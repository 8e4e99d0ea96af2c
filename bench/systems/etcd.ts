import type { ChildProcess } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { Crowd } from "../crowd.js";
import { newDirectory, output, PROJECT, start, stop, until } from "../processes.js";
import { runDriver } from "./drivers.js";
import { type CrowdHost, NODES, type System } from "./system.js";

const NEEDED = ["/usr/bin/etcd", "/usr/bin/etcdctl", "/usr/bin/go", "/usr/share/gocode/src/go.etcd.io/etcd"];
const client = (node: number): string => `127.0.0.1:${23720 + node}`;
const peer = (node: number): string => `http://127.0.0.1:${23820 + node}`;

export const etcd: System<CrowdHost> = {
  name: "etcd",
  missing: () => (NEEDED.every(existsSync) ? undefined : "etcd-server etcd-client golang-go golang-etcd-server-dev"),
  async start() {
    const directory = newDirectory();
    const build = async (name: string): Promise<string> => {
      const [program, source] = [join(directory, name), join(PROJECT, `bench/peers/${name}.go`)];
      const environment = { GO111MODULE: "off", GOPATH: "/usr/share/gocode", GOFLAGS: "" };
      await output("/usr/bin/go", ["build", "-o", program, source], environment);
      return program;
    };
    const [driver, crowd] = [await build("etcd_driver"), await build("etcd_crowd")];
    const nodes = NODES.map((node) =>
      start("/usr/bin/etcd", [
        ...["--name", `n${node}`, "--data-dir", join(directory, `n${node}`)],
        ...["--listen-client-urls", `http://${client(node)}`, "--advertise-client-urls", `http://${client(node)}`],
        ...["--listen-peer-urls", peer(node), "--initial-advertise-peer-urls", peer(node)],
        ...["--initial-cluster", NODES.map((each) => `n${each}=${peer(each)}`).join(",")],
      ]),
    );
    const leads = async (node: number): Promise<boolean> => {
      const status = await output("/usr/bin/etcdctl", ["--endpoints", client(node), "endpoint", "status"], {
        ETCDCTL_API: "3",
      });
      return status.includes(", true, false,");
    };
    const leader = (): Promise<ChildProcess> =>
      until("etcd's leader", async () => nodes[(await Promise.all(NODES.map(leads))).indexOf(true)]);
    await leader();
    const warmupSeconds = 1;
    return {
      warmupSeconds,
      leader,
      processes: () => nodes,
      drive: (workload, seconds) =>
        runDriver({ command: [driver] }, { endpoints: NODES.map(client), workload, warmupSeconds, seconds }),
      gather: (shape) => Crowd.gather(shape, (counts) => [crowd, NODES.map(client).join(","), ...counts]),
      stop: async () => void (await Promise.all(nodes.map((node) => stop(node)))),
    };
  },
};
