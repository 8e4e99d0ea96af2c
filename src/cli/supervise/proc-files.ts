import { closeSync, openSync, readlinkSync, readSync } from "node:fs";

/** These files state no size, so `readFileSync` would allocate 64 KiB for each, and there is one for every process. */
const chunk = Buffer.allocUnsafeSlow(16 << 10);

/** A file under /proc, with one character for each byte. Undefined if there is none, or it is not ours to read. */
export function readProc(path: string): string | undefined {
  try {
    const descriptor = openSync(`/proc/${path}`, "r");
    try {
      let text = "";
      for (let size; (size = readSync(descriptor, chunk, 0, chunk.length, null)) > 0;)
        text += chunk.toString("latin1", 0, size);
      return text;
    } finally {
      closeSync(descriptor);
    }
  } catch {
    return undefined;
  }
}

export function readProcLink(path: string): string | undefined {
  try {
    return readlinkSync(`/proc/${path}`);
  } catch {
    return undefined;
  }
}
