/** Whether a name fits a pattern in which `*` stands for any text. It never backtracks, whatever the name. */
export function matchesPattern(pattern: string, name: string): boolean {
  const [head = "", ...parts] = pattern.split("*");
  const tail = parts.pop();
  if (tail === undefined) return name === head;
  if (!name.startsWith(head)) return false;
  let at = head.length;
  for (const part of parts) {
    const found = name.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return name.length - tail.length >= at && name.endsWith(tail);
}

/** Whether every name that starts with the prefix fits the pattern. */
export const coversPrefix = (pattern: string, prefix: string): boolean =>
  pattern.endsWith("*") && matchesPattern(pattern, prefix);

/** What every name that fits the pattern starts with. */
export const headOf = (pattern: string): string => pattern.split("*", 1)[0] ?? "";

/** Whether some name that starts with the prefix fits the pattern. */
export const meetsPrefix = (pattern: string, prefix: string): boolean =>
  pattern.startsWith(prefix) || (pattern.includes("*") && prefix.startsWith(headOf(pattern)));
