// Ports for servers that tests stop and start again. They lie below the range that the system hands to outgoing
// connections, and each is reserved, so that a test file running beside this one cannot take it in between.
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";

const FIRST = 12_000;
const LAST = 32_000;

/** The reservation is the UDP port of the same number: the system keeps it exclusive, and frees it when we exit. */
async function reserve(port) {
  const marker = createSocket("udp4").unref();
  try {
    await once(marker.bind(port, "127.0.0.1"), "listening");
    const probe = createServer();
    await once(probe.listen(port, "127.0.0.1"), "listening");
    await once(probe.close(), "close");
    return true;
  } catch {
    marker.close();
    return false;
  }
}

/** A port that stays ours until this process ends, as do the ports at each of the offsets from it. */
export async function freePort(offsets = []) {
  for (;;) {
    const port = randomInt(FIRST, LAST);
    const reserved = await Promise.all([0, ...offsets].map((offset) => reserve(port + offset)));
    if (reserved.every(Boolean)) return port;
  }
}
