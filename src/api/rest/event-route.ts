import type { LockEvent } from "../../protocol/replies.js";
import { onAbort } from "../../runtime/abort.js";
import type { Backend } from "../backend.js";
import { startWatching } from "../watching.js";
import { toProblem } from "./responses.js";
import type { Route } from "./route.js";

const HEADERS = {
  "content-type": "text/event-stream",
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  // nginx would otherwise hold events back until it has a buffer full.
  "x-accel-buffering": "no",
};

/** Events carry no SSE type, so that one `onmessage` receives them all. JSON has no raw newline to end one early. */
function frame(event: LockEvent): string {
  return `id: ${event.seq}\ndata: ${JSON.stringify(event)}\n\n`;
}

export function eventRoute(backend: Backend): Route {
  return {
    method: "GET",
    path: "/v1/events",
    refusesLinks: true,
    async handle({ request, response, signal, pairs, identify }) {
      const input = Object.fromEntries(await pairs());
      // A browser that reconnects repeats the original URL, so the header is newer than `after` in the query.
      const lastEventId = request.headers["last-event-id"];
      if (lastEventId) input.after = lastEventId;
      const caller = await identify();
      if (signal.aborted) return;

      const open = (): void => {
        if (!response.headersSent) response.writeHead(200, HEADERS).write("retry: 1000\n\n");
      };
      const { resume, close } = startWatching(backend, caller, input, {
        send(events) {
          open();
          return response.write(events.map(frame).join(""));
        },
        fail(error) {
          open();
          response.end(`event: problem\ndata: ${JSON.stringify(toProblem(error))}\n\n`);
        },
      });
      open();
      response.on("drain", resume);
      const stopListening = onAbort(signal, close);
      // Over HTTP/2 this is also how a hang-up first shows.
      response.once("finish", () => {
        stopListening();
        close();
      });
      if (request.method !== "HEAD") return;
      close();
      response.end();
    },
  };
}
