import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

/**
 * Gives a function for the text of each code block under a heading of that page. The blocks' languages must be those
 * that it is given, so that no new block goes untested.
 */
export function blocksOf(page) {
  const sections = readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8").split(/^## /m);
  return (heading, ...languages) => {
    const section = sections.find((text) => text.startsWith(`${heading}\n`));
    assert.ok(section, `docs/${page} has no section "${heading}"`);
    const found = [...section.matchAll(/^```(\w*)\n(.*?)^```$/gms)];
    assert.deepEqual(
      found.map(([, language]) => language),
      languages,
    );
    return found.map(([, , text]) => text);
  };
}
