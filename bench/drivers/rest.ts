// Cycles over REST, with a connection for each worker. It writes HTTP by hand, since node:http's client would take more
// of the processor than the node does. KEYED lists the commands that have an idempotency key. An acquire with one may wait.
import { randomUUID } from "node:crypto";
import { connect } from "node:net";
import { drive, endpoints } from "./arguments.js";

const [endpoint = { host: "", port: 0 }] = endpoints;
const keyed = process.env.KEYED?.split(",") ?? [];

function openConnection(): (path: string, command: string, body: string) => Promise<string> {
  const socket = connect({ ...endpoint, noDelay: true }).setEncoding("latin1");
  let received = "";
  let answer: (body: string) => void = () => undefined;
  socket.on("close", () => {
    throw new Error("The node closed a connection.");
  });
  socket.on("data", (text: string) => {
    received += text;
    // A body is one line of JSON.
    if (!received.endsWith("}\n")) return;
    if (!received.startsWith("HTTP/1.1 200 ")) throw new Error(received);
    answer(received.slice(received.indexOf("\r\n\r\n") + 4));
    received = "";
  });
  return (path, command, body) =>
    new Promise((resolve) => {
      answer = resolve;
      const key = keyed.includes(command) ? `Idempotency-Key: ${randomUUID()}\r\n` : "";
      const about = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n`;
      socket.write(`POST ${path}/${command} HTTP/1.1\r\nHost: ${endpoint.host}\r\n${key}${about}\r\n${body}`, "latin1");
    });
}

await drive((name) => {
  const post = openConnection();
  const path = `/v1/locks/${encodeURIComponent(name)}`;
  const terms = JSON.stringify(keyed.includes("acquire") ? { ttl: "30s", wait: "30s" } : { ttl: "30s" });
  return async () => {
    const { token } = JSON.parse(await post(path, "acquire", terms)) as { token: string };
    await post(path, "release", JSON.stringify({ token }));
  };
});
