/** Names, tokens, owners and leases recur from one message to the next. A text that is found here is not made again. */
const recentTexts = new Array<string>(1024).fill("");
const LONGEST_RECENT_BYTES = 64;

/** Decodes UTF-8. Unlike a `TextDecoder`, it keeps a leading byte order mark. */
export function textAt(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length > LONGEST_RECENT_BYTES) return bytes.toString(undefined, start, end);
  let hash = length;
  for (let at = Math.max(start, end - 4); at < end; at++) hash = hash * 31 + (bytes[at] ?? 0);
  const slot = hash & (recentTexts.length - 1);
  const recent = recentTexts[slot] ?? "";
  if (recent.length === length) {
    let same = 0;
    while (same < length && recent.charCodeAt(same) === bytes[start + same]) same++;
    if (same === length) return recent;
  }
  const text = bytes.toString(undefined, start, end);
  // Only ASCII can be compared with bytes as above.
  if (text.length === length) recentTexts[slot] = text;
  return text;
}
