// An HTTP proxy in front of a node, which can lose a write on its way there, or its reply on the way back.
import { once } from "node:events";
import { createServer, request } from "node:http";
import { INSECURE_HOST } from "./browser.js";

/** Set `loses` to "requests" or "replies", and back to undefined. Its `url` is one that browsers do not trust. */
export async function startLossyProxy(t, node) {
  const proxy = { loses: undefined };
  const server = createServer((incoming, response) => {
    const { method, headers, url } = incoming;
    const loses = /\/(release|freeze|thaw)$/.test(url) ? proxy.loses : undefined;
    if (loses === "requests") return void response.destroy();
    const outgoing = request(node.url + url, { method, headers, agent: false }, (reply) => {
      if (loses === "replies") reply.resume().on("end", () => response.destroy());
      else reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
    incoming.pipe(outgoing.on("error", () => response.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return Object.assign(proxy, { url: `http://${INSECURE_HOST}:${server.address().port}` });
}
