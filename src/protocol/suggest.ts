import { distance } from "fastest-levenshtein";
import { quoted } from "./quoting.js";

/** The known word that `word` is probably a misspelling of. */
export function nearestWord(
  word: string,
  known: Iterable<string>,
  maxEdits = word.length > 4 ? 2 : 1,
): string | undefined {
  if (word.length > 64) return undefined;
  const plain = word.toLowerCase().replaceAll("-", "_");
  let best: string | undefined;
  let bestEdits = maxEdits + 1;
  for (const candidate of known) {
    const target = candidate.toLowerCase().replaceAll("-", "_");
    const edits = isSwap(plain, target) ? 1 : distance(plain, target);
    if (edits < bestEdits) [best, bestEdits] = [candidate, edits];
  }
  return best;
}

/** Two neighbouring letters in the wrong order are one slip, though Levenshtein counts two. */
function isSwap(a: string, b: string): boolean {
  const at = a.split("").findIndex((letter, index) => letter !== b[index]);
  return at >= 0 && a.slice(0, at) + a.charAt(at + 1) + a.charAt(at) + a.slice(at + 2) === b;
}

export function unknownKeyMessage(key: string, known: readonly string[], subject: string): string {
  const nearest = nearestWord(key, known);
  const advice = nearest ? `Did you mean ${nearest}?` : `It takes ${known.join(", ") || "no keys"}.`;
  return `${subject} has no key ${nearest ? JSON.stringify(key) : quoted(key)}. ${advice}`;
}
