import { dirname, resolve } from "node:path";
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, type YAMLError } from "yaml";
import { readTextFile } from "./text-file.js";
import { entriesOf, fault, fold, type Tree, type TreeEntry } from "./tree.js";

/** Aliases can make a short file expand without end. */
const MOST_VALUES = 100_000;
const MOST_DEPTH = 32;

/** The library's messages for other errors may quote a part of the value, which may be a secret. */
const PLAIN_ERRORS = ["BAD_INDENT", "BLOCK_AS_IMPLICIT_KEY", "BLOCK_IN_FLOW", "MISSING_CHAR", "MULTILINE_IMPLICIT_KEY"];

/** Reads a YAML file. Every value stays text, so that `id: 01` and `peer_secret: 1e9` mean what they say. */
export function readYamlFile(path: string, namedBy: string): Tree {
  const directory = dirname(resolve(path));
  const lineCounter = new LineCounter();
  const at = (offset: number): string => `${path}:${lineCounter.linePos(offset).line}`;
  // A page of documentation pasted into the file brings no-break spaces with it.
  const source = readTextFile(path, namedBy).replaceAll("\u00a0", " ");
  // The library's own rendering of an error quotes the line, which may hold the peer secret.
  const options = { schema: "failsafe", uniqueKeys: false, prettyErrors: false, lineCounter };
  const documents = [...parseAllDocuments(source, options)];
  const [error] = documents.flatMap((document) => document.errors);
  if (error) throw fault({ where: at(error.pos[0]) }, describe(error));

  let values = 0;
  const trees = documents.map((document) => {
    const convert = (node: unknown, parent: string, depth: number): Tree => {
      const place = { where: isNode(node) && node.range ? at(node.range[0]) : parent, directory };
      if (++values > MOST_VALUES || depth > MOST_DEPTH) throw fault(place, "the file is too large or too deep.");
      const inner = (child: unknown): Tree => convert(child, place.where, depth + 1);
      if (isAlias(node)) {
        const target = node.resolve(document);
        if (!target) throw fault(place, `a value that starts with * needs quotes around it.`);
        return inner(target);
      }
      if (isSeq(node)) return { ...place, kind: "list", items: node.items.map(inner) };
      if (isMap(node)) {
        const written = node.items.map((pair): TreeEntry => {
          const [key, value] = [inner(pair.key), inner(pair.value)];
          if (key.kind !== "text") throw fault(key, "a key must be a word. Put quotes around an IPv6 address.");
          return { key, value };
        });
        return { ...place, kind: "map", entries: withMerges(written) };
      }
      const text = isScalar(node) && typeof node.value === "string" ? node.value : "";
      const isNull = isScalar(node) && node.type === "PLAIN" && /^(?:~|null)$/i.test(text);
      const written = isNode(node) && node.range ? source.slice(node.range[0], node.range[1]) : "";
      return text === "" || isNull
        ? { ...place, kind: "empty" }
        : { ...place, kind: "text", text: unfoldKeys(text, written) };
    };
    return convert(document.contents, `${path}:1`, 0);
  });
  return { kind: "list", items: trees, where: `${path}:1`, directory };
}

/** YAML may fold OpenSSH keys from a line each onto one, where all but the first would be a comment. */
function unfoldKeys(text: string, written: string): string {
  const starts = written.matchAll(/(?<=\sAAAA.*\n[ \t]*)(?:ssh|ecdsa)-\S+ AAAA[\w+/=]+/g);
  return Array.from(starts).reduce((lines, [key]) => lines.replace(` ${key}`, `\n${key}`), text);
}

/** `<<: *base` brings in the keys that the map does not have itself. */
function withMerges(written: readonly TreeEntry[]): TreeEntry[] {
  const entries = written.filter(({ key }) => key.text !== "<<");
  const bases = written.flatMap(({ key, value }) =>
    key.text !== "<<" ? [] : value.kind === "list" ? value.items : [value],
  );
  for (const base of bases) {
    const present = new Set(entries.map(({ key }) => fold(key.text)));
    entries.push(...entriesOf(base, "<<").filter(({ key }) => !present.has(fold(key.text))));
  }
  return entries;
}

function describe(error: YAMLError): string {
  if (error.code === "TAB_AS_INDENT") return "YAML is indented with spaces, and this line has a tab.";
  const isPlain = PLAIN_ERRORS.includes(error.code);
  const reason = isPlain ? error.message.replace(/: .*/s, "") : error.code.toLowerCase().replaceAll("_", " ");
  return `this is not valid YAML (${reason}). Check the indentation, and put quotes around a value that starts with * or [.`;
}
