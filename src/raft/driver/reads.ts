import type { Host } from "./host.js";

interface Read {
  readonly sequence: number;
  readonly ready: () => void;
}

/** Linearizable reads. All that begin before a flush share one request, whose answer also covers earlier ones. */
export class Reads {
  readonly #host: Host;
  readonly #unconfirmed = new Set<Read>();
  /** Each with the index that it waits for. */
  readonly #confirmed = new Map<Read, number>();
  #askedSequence = 0;
  #askedAt = 0;
  #mustAsk = false;

  constructor(host: Host) {
    this.#host = host;
  }

  get isPending(): boolean {
    return this.#unconfirmed.size > 0 || this.#confirmed.size > 0;
  }

  add(ready: () => void): () => void {
    const read = { sequence: this.#askedSequence + 1, ready };
    this.#unconfirmed.add(read);
    this.#mustAsk = true;
    return () => {
      this.#unconfirmed.delete(read);
      this.#confirmed.delete(read);
    };
  }

  leaderChanged(): void {
    this.#mustAsk = true;
  }

  /** Asks the leader if there are new reads, or if the last request seems to be lost. */
  ask(): void {
    if (this.#unconfirmed.size === 0) return;
    const { core, clock, tuning } = this.#host;
    if (!this.#mustAsk && clock.now() - this.#askedAt < 2 * tuning.heartbeatMs) return;
    this.#mustAsk = false;
    this.#askedAt = clock.now();
    core.read(++this.#askedSequence);
  }

  confirm(sequence: number, index: number): void {
    for (const read of this.#unconfirmed) {
      if (read.sequence > sequence) break;
      this.#unconfirmed.delete(read);
      this.#confirmed.set(read, index);
    }
  }

  release(appliedIndex: number): void {
    for (const [read, index] of this.#confirmed) {
      if (index > appliedIndex) break;
      this.#confirmed.delete(read);
      read.ready();
    }
  }
}
