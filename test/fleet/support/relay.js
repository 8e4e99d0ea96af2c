import { once } from "node:events";
import { connect, createServer } from "node:net";

/** A TCP relay that counts its connections, and can delay, hold or forget them. */
export class Relay {
  dials = 0;
  /** Each way, for the bytes that arrive from now on. */
  delayMs = 0;
  /** For the connections that are made from now on. */
  dropsAllReplies = false;
  #pairs = new Set();

  /** `target` may be changed later. `at` is where to listen. */
  static async start(t, target, at = { host: "127.0.0.1", port: 0 }) {
    const relay = Object.assign(new Relay(), { target });
    const server = createServer({ noDelay: true }, (socket) => relay.#relay(socket));
    await once(server.listen(at), "listening");
    relay.endpoint = `${at.host}:${server.address().port}`;
    t.after(() => {
      server.close();
      relay.reset();
    });
    return relay;
  }

  get open() {
    return this.#pairs.size;
  }

  /** The connections that are open pass nothing from now on, and neither end is told. */
  forget() {
    for (const pair of this.#pairs) pair.isForgotten = true;
  }

  /** The connections that are open go on passing requests, but no replies. */
  dropReplies() {
    for (const pair of this.#pairs) pair.dropsReplies = true;
  }

  reset() {
    for (const { close } of this.#pairs) close();
  }

  #relay(near) {
    this.dials += 1;
    const [host, port] = this.target.split(":");
    const far = connect({ host, port: Number(port), noDelay: true });
    const close = () => {
      this.#pairs.delete(pair);
      near.destroy();
      far.destroy();
    };
    const pair = { isForgotten: false, dropsReplies: this.dropsAllReplies, close };
    this.#pairs.add(pair);
    const pass = (from, to) => {
      let last = Promise.resolve();
      const inOrder = (step) => {
        const due = this.delayMs > 0 && new Promise((resolve) => setTimeout(resolve, this.delayMs).unref());
        last = last.then(() => due).then(() => pair.isForgotten || step());
      };
      from.on("data", (bytes) => inOrder(() => (from === far && pair.dropsReplies) || to.write(bytes)));
      from.on("error", () => undefined).on("close", () => inOrder(close));
    };
    pass(near, far);
    pass(far, near);
  }
}
