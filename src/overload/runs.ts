// How commands are grouped into the runs of the log.
import { weigh } from "../protocol/weight.js";
import { assert } from "../runtime/assert.js";
import { stepsOfTicket } from "../statemachine/allowance.js";
import { type Batch, type Command, indexCount } from "../statemachine/commands.js";
import type { State } from "../statemachine/state.js";

/** A run is decoded in one turn of the event loop and sent as one message, so it stays small. */
const RUN = { commands: 1024, bytes: 512 * 1024 };
/** The most that one client adds to a run before the next has its turn. */
const TURN = { commands: 64, bytes: 32 * 1024 };

export const commandCount = (batches: readonly Batch[]): number => indexCount(batches) - 1;

export const bytesOf = (batch: Batch): number => batch[2].reduce((sum, command) => sum + weigh(command), 0);

/** Whether the state could make this command take milliseconds that cannot be spread over several entries. */
function mayBeHeavy(command: Command): boolean {
  if (command.op !== "acquire")
    return "claim" in command || "as" in command || command.op === "context" || command.op === "create";
  const steps = stepsOfTicket(1 + (command.names?.length ?? 0), command.resources ?? 1);
  const searches = (command.claim ?? command.as ?? command.priority) !== undefined || command.supersede === true;
  return steps > 1 || searches || (command.holding?.length ?? 0) > 0;
}

export function heavyCount(batches: readonly Batch[]): number {
  let count = 0;
  for (const [, , commands] of batches) for (const command of commands) if (mayBeHeavy(command)) count += 1;
  return count;
}

/** A search among so few claims is never heavy. */
const FEW_HOLDERS = 64;

/** Whether it keeps alive something that is there already, and so need not wait for its client's earlier commands. */
export function renews(state: State, command: Command): boolean {
  if (command.op === "renew_lease") return state.leases.has(command.lease);
  if (command.op === "renew" || command.op === "confirm") return state.tickets.has(command.token ?? "");
  if (command.op !== "update_claim" || command.ttl === undefined) return false;
  const holders = state.locks.get(command.name)?.holderCount ?? 0;
  return holders > 0 && holders <= FEW_HOLDERS;
}

/** `bytes` is at least what the batches weigh. */
export function runsOf(batches: Batch[], count: number, bytes: number): Iterable<Batch[]> {
  return count > 0 && count <= RUN.commands && bytes <= RUN.bytes ? [batches] : split(batches, RUN);
}

function* split(batches: readonly Batch[], most: typeof RUN): Generator<Batch[]> {
  let run: Batch[] = [];
  let count = 0;
  let bytes = 0;
  for (const batch of batches) {
    const [client, floor, commands] = batch;
    let start = 0;
    let end = 0;
    for (const command of commands) {
      end += 1;
      count += 1;
      bytes += weigh(command);
      if (count < most.commands && bytes < most.bytes) continue;
      yield [...run, [client, floor, commands.slice(start, end)]];
      [run, count, bytes, start] = [[], 0, 0, end];
    }
    if (start < commands.length) run.push(start === 0 ? batch : [client, floor, commands.slice(start)]);
  }
  if (run.length > 0) yield run;
}

/** Commands that wait for the log. Each client's keep their order, and the clients take turns. */
export class FairQueue {
  /** The client whose turn it is comes first. */
  readonly #byClient = new Map<string, Batch[]>();

  get isEmpty(): boolean {
    return this.#byClient.size === 0;
  }

  add(batch: Batch): void {
    const [client, , commands] = batch;
    if (commands.length === 0) return;
    const waiting = this.#byClient.get(client) ?? [];
    this.#byClient.set(client, waiting);
    for (const piece of split([batch], TURN)) waiting.push(...piece);
  }

  /** The clients with the fewest commands in it come first. It is at most one turn larger than a run of `runsOf`. */
  takeRun(): Batch[] {
    const run: Batch[] = [];
    const shares = new Map<string, number>();
    let [count, bytes] = [0, 0];
    for (const [client, waiting] of this.#byClient) {
      const batch = waiting.shift();
      assert(batch, "a client is listed only while it has commands waiting");
      this.#byClient.delete(client);
      if (waiting.length > 0) this.#byClient.set(client, waiting);
      run.push(batch);
      shares.set(client, (shares.get(client) ?? 0) + batch[2].length);
      count += batch[2].length;
      bytes += bytesOf(batch);
      if (count >= RUN.commands || bytes >= RUN.bytes) break;
    }
    return run.sort(([a], [b]) => (shares.get(a) ?? 0) - (shares.get(b) ?? 0));
  }

  clear(): void {
    this.#byClient.clear();
  }
}
