import type { ChildProcess } from "node:child_process";
import { createInterface } from "node:readline";
import { start, stop } from "./processes.js";

export interface CrowdShape {
  readonly clients: number;
  /** So many of the clients wait for a lock that another holds. */
  readonly waiters: number;
}

const PROCESSES = 4;

/** Many clients of one system, in a few processes. Each process prints its count of losses when it is asked. */
export class Crowd {
  readonly #lines: AsyncIterator<string>[];

  private constructor(readonly processes: ChildProcess[]) {
    this.#lines = processes.flatMap(({ stdout }) => (stdout ? createInterface(stdout)[Symbol.asyncIterator]() : []));
  }

  /** `command` gives the words that start a process with so many clients and waiters. */
  static async gather({ clients, waiters }: CrowdShape, command: (counts: string[]) => string[]): Promise<Crowd> {
    const [program = "", ...args] = command([clients, waiters].map((count) => String(Math.ceil(count / PROCESSES))));
    const begin = (): ChildProcess => start(program, args, { stdio: ["pipe", "pipe", "inherit"] });
    const crowd = new Crowd(Array.from({ length: PROCESSES }, begin));
    await crowd.#read();
    return crowd;
  }

  /** How many clients have lost their lock or their place so far. */
  lost(): Promise<number> {
    for (const { stdin } of this.processes) stdin?.write("\n");
    return this.#read();
  }

  async stop(): Promise<void> {
    await Promise.all(this.processes.map((each) => stop(each)));
  }

  async #read(): Promise<number> {
    const answers = await Promise.all(this.#lines.map((lines) => lines.next()));
    if (answers.some(({ done }) => done)) throw new Error("A process of the crowd has ended.");
    return answers.reduce((sum, { value }) => sum + Number(value), 0);
  }
}
