// Ten minutes of names that never repeat.
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "cleat";
import { diskMiB, residentMiB } from "../processes.js";
import { figure, printTable, progress } from "../report.js";
import { withCluster } from "../systems/cleat.js";

const MINUTES = 10;
const SAMPLES_A_MINUTE = 12;

export async function soak(): Promise<void> {
  await withCluster({}, async (cluster) => {
    const locks = connect({ endpoints: cluster.endpoints });
    const rows: string[][] = [];
    let names = 0;
    const work = async (): Promise<void> => {
      while (rows.length < MINUTES) await (await locks.acquire(`orders/${names++}`)).release();
    };
    const watch = async (): Promise<void> => {
      while (rows.length < MINUTES) {
        let [memory, disk] = [0, 0];
        for (let sample = 0; sample < SAMPLES_A_MINUTE; sample += 1) {
          await sleep(60_000 / SAMPLES_A_MINUTE);
          memory = Math.max(memory, ...cluster.processes().map((node) => residentMiB(node)));
          disk = Math.max(disk, ...cluster.nodes.map((node) => diskMiB(node.data)));
        }
        rows.push([rows.length + 1, names, memory, disk].map(figure));
        progress(`soak: ${rows.at(-1)?.join("  ")}`);
      }
    };
    await Promise.all([watch(), ...Array.from({ length: 256 }, work)]);
    await locks.close();
    printTable("Names that never repeat", ["Minute", "Names so far", "Most memory (MiB)", "Most disk (MiB)"], rows);
  });
}
