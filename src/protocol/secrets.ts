import { randomFillSync } from "node:crypto";

const SECRET_BYTES = 16;
const pool = Buffer.alloc(SECRET_BYTES * 256);
let used = pool.length;

/** 128 random bits in hex, which is safe unquoted in a shell, a URL and a header. */
export function newSecret(): string {
  if (used === pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool.toString("hex", used, (used += SECRET_BYTES));
}
