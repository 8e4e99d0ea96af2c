/** A toy application: a table of strings. A run is a JSON list of [key, value] pairs, one for each index. */
export class Table {
  version = 1;
  rows = new Map();
  loads = 0;
  /** @type {import("../../../dist/raft/index.js").RunningReplica | undefined} */
  replica;
  #changed = new Set();

  static encode(pairs) {
    return Buffer.from(JSON.stringify(pairs));
  }

  apply({ firstIndex, data }) {
    this.lastRun = { firstIndex, data };
    const before = this.#changed.size;
    for (const [key, value] of JSON.parse(Buffer.from(data).toString())) {
      if (value === null) this.rows.delete(key);
      else this.rows.set(key, value);
      this.#changed.add(key);
    }
    return this.#changed.size - before;
  }

  changeCount() {
    return this.#changed.size;
  }

  takeChanges(most) {
    const keys = [...this.#changed].slice(0, most);
    for (const key of keys) this.#changed.delete(key);
    return keys.map((key) => [key, this.rows.has(key) ? Buffer.from(this.rows.get(key)) : undefined]);
  }

  beginLoad() {
    const rows = new Map();
    return {
      add(records) {
        for (const [key, value] of records) rows.set(key, Buffer.from(value).toString());
      },
      finish: () => {
        this.rows = rows;
        this.#changed.clear();
        this.loads++;
      },
    };
  }

  leadershipChanged() {}

  forwarded(data) {
    this.replica.propose(JSON.parse(Buffer.from(data).toString()).length, data);
  }

  isWaiting() {
    return true;
  }
}
