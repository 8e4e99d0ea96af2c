// A driver is a small program around one language's client. It reads calls as lines of JSON, and runs them side by side.
//
//   { id, op, client, token, ... }       A call. `client` is a number that `connect` gave a client, `token` a grant's.
//   { id, item }                         News of it: a waiter's id, the grant of a block, an event or a leader.
//   { id, value } or { id, error }       Its end. An error is { code, reason, message, holders }.
//
// Keys and fields have the names of REST. Durations are milliseconds, and times are milliseconds since the epoch.
// An acquire that has `ttl`, `until` or `as` is detached. Any other is renewed by its client.
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { inheritedEnvironment } from "../../support/environment.js";

export class Driver {
  #child;
  #calls = new Map();
  #lastId = 0;
  #end;

  constructor({ name, command: [program, ...args], env }) {
    this.name = name;
    this.#child = spawn(program, args, { env: { ...inheritedEnvironment(), ...env } });
    let stderr = "";
    this.#child.stderr.on("data", (bytes) => (stderr += bytes));
    this.#child.stdin.on("error", () => undefined);
    createInterface(this.#child.stdout).on("line", (line) => this.#receive(JSON.parse(line)));
    this.#child.on("close", (code, signal) => {
      this.#end = new Error(`The driver of ${name} has ended (${code ?? signal}).\n${stderr}`);
      for (const { reject } of this.#calls.values()) reject(this.#end);
    });
  }

  /** The promise of the call's value. It also has the `items` so far, and `cancel`. */
  send(op, fields) {
    const id = ++this.#lastId;
    const items = [];
    const call = new Promise((resolve, reject) => {
      if (this.#end) throw this.#end;
      this.#calls.set(id, { resolve, reject, items });
      this.#child.stdin.write(`${JSON.stringify({ ...fields, id, op })}\n`);
    });
    // A scenario may leave a wait or a watch open, and await another only much later.
    call.catch(() => undefined);
    return Object.assign(call, { items, cancel: () => this.send("cancel", { call: id }) });
  }

  async connect(options) {
    const client = ++this.#lastId;
    await this.send("connect", { ...options, client });
    return new DrivenClient(this, client);
  }

  signal(name) {
    this.#child.kill(name);
  }

  #receive({ id, ...message }) {
    const { resolve, reject, items } = this.#calls.get(id);
    if ("item" in message) return void items.push(message.item);
    this.#calls.delete(id);
    if (message.error) reject(Object.assign(new Error(message.error.message), message.error));
    else resolve(message.value);
  }
}

class DrivenClient {
  /** Every key that an acquire has been given. */
  keysSent = new Set();

  constructor(driver, client) {
    this.send = (op, fields) => driver.send(op, { ...fields, client });
  }

  acquire(names, keys = {}) {
    for (const key of Object.keys(keys)) this.keysSent.add(key);
    return this.send("acquire", { names: [names].flat(), keys });
  }

  release({ token }, report) {
    return this.send("release", { token, ...report });
  }

  /** `{ remaining, lost, slots }` */
  state({ token }) {
    return this.send("state", { token });
  }

  /** Resolves when the client reports the loss by itself. */
  lost({ token }) {
    return this.send("lost", { token });
  }
}
