import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const JITTER = 0.1;
/** Linux sends a lost segment again after a round trip and at least this long, and all behind it waits. */
const RETRANSMIT_MS = 200;
const LOSS = 0.01;

/** A relay to a port on loopback that behaves like a long line: with delay, jitter, and now and then a lost segment. */
export async function slowLink(port: number, targetPort: number, roundTripMs: number): Promise<Server> {
  const pass = (from: Socket, to: Socket): void => {
    let last: Promise<unknown> = Promise.resolve();
    const later = (step: () => unknown): void => {
      const lossMs = Math.random() < LOSS ? roundTripMs + RETRANSMIT_MS : 0;
      const due = sleep((roundTripMs / 2) * (1 + JITTER * (2 * Math.random() - 1)) + lossMs);
      last = Promise.all([last, due]).then(step);
    };
    from.on("data", (bytes: Buffer) => later(() => to.write(bytes)));
    from.on("error", () => undefined).on("close", () => later(() => to.destroy()));
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: "127.0.0.1", port: targetPort, noDelay: true });
    pass(near, far);
    pass(far, near);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  return server;
}
