// No lock can stop a paused process from writing when it wakes. A resource that checks fences can.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { connect } from "../../dist/client/index.js";
import { eventually, request } from "../support/cluster.js";

const HOLDER = fileURLToPath(new URL("pausing-holder.js", import.meta.url));

/** Throws unless the late write of a holder that was stopped is refused. Resolves with the two fences. */
export async function refuseLateWrite(cluster) {
  const writes = [];
  const resource = createServer(async (incoming, response) => {
    const fence = Number(incoming.url.split("=")[1]);
    const value = await text(incoming);
    const isStale = writes.some((write) => write.fence > fence);
    if (!isStale) writes.push({ fence, value });
    response.writeHead(isStale ? 409 : 200, { connection: "close" }).end();
  });
  await once(resource.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${resource.address().port}/`;
  const holder = promisify(execFile)(process.execPath, [HOLDER, cluster.endpoints.join(","), url]);
  holder.catch(() => undefined);
  const locks = connect({ endpoints: cluster.endpoints });
  try {
    await eventually(() => writes.length === 1);
    const successor = await locks.acquire("fenced", { wait: "60s" });
    assert.equal(successor.previous.end, "expired");
    await request(`${url}?fence=${successor.fence}`, { method: "PUT", body: "second holder" });
    // Repeated, in case the holder was so slow that it had not stopped yet.
    await eventually(() => !holder.child.kill("SIGCONT"));

    assert.deepEqual(JSON.parse((await holder).stdout), { status: 409, isLost: true });
    assert.deepEqual(
      writes.map(({ value }) => value),
      ["first holder, in time", "second holder"],
    );
    return { stale: writes[0].fence, current: successor.fence };
  } finally {
    holder.child.kill("SIGKILL");
    resource.close();
    await locks.close();
  }
}
