import { Counter, type Registry } from "prom-client";

/** `cleat_requests_total`. prom-client's `inc` with labels is too slow for a stream, so it is called at the scrape. */
export class RequestCounts {
  readonly #byCommand = new Map<string, Map<string, { count: number }>>();
  readonly #counter: Counter;

  constructor(registry: Registry) {
    this.#counter = new Counter({
      name: "cleat_requests_total",
      help: "Commands that callers have sent to this node, by how they ended",
      labelNames: ["command", "code"],
      registers: [registry],
      collect: () => this.#flush(),
    });
    // Prometheus sees no increase in a series that begins above 0, and these are the two that it must not miss.
    for (const code of ["ok", "limit"]) this.#counter.inc({ command: "acquire", code }, 0);
  }

  add(command: string, code: string): void {
    let byCode = this.#byCommand.get(command);
    if (!byCode) this.#byCommand.set(command, (byCode = new Map<string, { count: number }>()));
    const tally = byCode.get(code);
    if (tally) tally.count++;
    else byCode.set(code, { count: 1 });
  }

  #flush(): void {
    for (const [command, byCode] of this.#byCommand) {
      for (const [code, { count }] of byCode) this.#counter.inc({ command, code }, count);
    }
    this.#byCommand.clear();
  }
}
