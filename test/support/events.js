import { once } from "node:events";
import { get } from "node:http";

/** Follows server-sent events. `events` and `problems` fill as they come, and `ended` turns true. */
export async function followEvents(url, options = {}) {
  const [response] = await once(get(url, { agent: false, ...options }), "response");
  const feed = { response, text: "", ids: [], events: [], problems: [], ended: false, close: () => response.destroy() };
  let parsed = 0;
  response.setEncoding("utf8").on("data", (chunk) => {
    feed.text += chunk;
    const frames = feed.text.split("\n\n").slice(0, -1);
    for (const frame of frames.slice(parsed)) {
      const fields = Object.fromEntries(frame.split("\n").map((line) => /^(\w*): ?(.*)$/s.exec(line).slice(1)));
      if (fields.id) feed.ids.push(fields.id);
      if (fields.data) feed[fields.event === "problem" ? "problems" : "events"].push(JSON.parse(fields.data));
    }
    parsed = frames.length;
  });
  response.on("error", () => {}).on("close", () => (feed.ended = true));
  return feed;
}
