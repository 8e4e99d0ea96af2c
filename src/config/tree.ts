// Configuration as it was written, from a file, a flag or a variable. Each part knows where it came from.
import { CleatError } from "../protocol/errors.js";
import { unknownKeyMessage } from "../protocol/suggest.js";

interface Located {
  /** Starts an error message: `cleat.yaml:12`, `--listen` or `CLEAT_LISTEN`. */
  readonly where: string;
  /** What a relative path is relative to. */
  readonly directory: string;
}

export interface Text extends Located {
  readonly kind: "text";
  readonly text: string;
}

export interface TreeEntry {
  readonly key: Text;
  readonly value: Tree;
}

export type Tree =
  | Text
  | (Located & { readonly kind: "empty" })
  | (Located & { readonly kind: "list"; readonly items: readonly Tree[] })
  | (Located & { readonly kind: "map"; readonly entries: readonly TreeEntry[] });

export function fault(at: Pick<Located, "where">, message: string): CleatError {
  return new CleatError("invalid", `${at.where}: ${message}`);
}

/** `peer_listen`, `PEER-LISTEN` and `peerListen` are one word. */
export function fold(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, "");
}

/** Which of the known keys this is. */
export function knownKey<Key extends string>(key: Text, known: readonly Key[], subject: string): Key {
  const found = known.find((candidate) => fold(candidate) === fold(key.text));
  if (found === undefined) throw fault(key, unknownKeyMessage(key.text, known, subject));
  return found;
}

/** The entries of a section, which may be empty, or be written as a list of maps. */
export function entriesOf(tree: Tree, subject: string): readonly TreeEntry[] {
  if (tree.kind === "text") throw fault(tree, `${subject} must hold keys, each written as "key: value".`);
  if (tree.kind === "list") return tree.items.flatMap((item) => entriesOf(item, subject));
  return tree.kind === "map" ? tree.entries : [];
}

/** The items of a list, which may be written as one item, or as text with commas between the items. */
export function itemsOf(tree: Tree, subject: string, separator: RegExp = /[,\n]/): Text[] {
  if (tree.kind === "map") throw fault(tree, `${subject} must be a list.`);
  if (tree.kind === "list") return tree.items.flatMap((item) => itemsOf(item, subject, separator));
  if (tree.kind === "empty") return [];
  return tree.text.split(separator).flatMap((text) => (text.trim() === "" ? [] : { ...tree, text: text.trim() }));
}

/** For lists whose items may contain commas. */
export const NO_SEPARATOR = /(?!)/;
