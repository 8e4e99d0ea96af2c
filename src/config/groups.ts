import { ADMIN_VOCABULARY, CLIENT_VOCABULARY, LATER_WORDS } from "./actions.js";
import { fault, fold, itemsOf, NO_SEPARATOR, type Text, type Tree } from "./tree.js";

const COMMAND_WORDS = new Set(
  [...ADMIN_VOCABULARY.keys(), ...CLIENT_VOCABULARY.keys()].filter((word) => !LATER_WORDS.includes(word)).map(fold),
);
const LIST_LABELS = { command_group: "commands", source_group: "sources", key_group: "keys" };
type Section = keyof typeof LIST_LABELS;

/** The named lists of one section of `service`, to which policies and other groups refer. */
export class GroupSection {
  readonly #section: Section;
  readonly #groups = new Map<string, { readonly name: string; readonly items: Text[] }>();

  constructor(section: Section) {
    this.#section = section;
  }

  get names(): string[] {
    return [...this.#groups.values()].map(({ name }) => name);
  }

  /** Items listed directly in the section form a group that has the section's name. */
  read(tree: Tree): void {
    if (tree.kind === "list") return tree.items.forEach((item) => this.#readPart(item, true));
    this.#readPart(tree, false);
  }

  /** The items of a criterion, with each group's name replaced by what it holds. */
  expand(tree: Tree, subject: string): Text[] {
    const seen = new Set<string>();
    const resolve = (item: Text, within: readonly string[]): Text[] => {
      const word = fold(item.text);
      const group = this.#groups.get(word);
      // Inside a group, a command's name means the command, even if there is also a group of that name.
      const isCommand = this.#section === "command_group" && within.length > 0 && COMMAND_WORDS.has(word);
      if (!group || isCommand || within.includes(word)) return [item];
      if (seen.has(word)) return [];
      seen.add(word);
      return group.items.flatMap((member) => resolve(member, [...within, word]));
    };
    return this.#members(tree, subject, false).flatMap((item) => resolve(item, []));
  }

  #readPart(tree: Tree, isListed: boolean): void {
    if (tree.kind !== "map") return this.#add({ ...tree, kind: "text", text: this.#section }, tree, isListed);
    const name = tree.entries.find(({ key }) => fold(key.text) === "name")?.value;
    for (const { key, value } of tree.entries) {
      if (name?.kind !== "text") this.#add(key, value, false);
      else if (value !== name) this.#add(name, value, false);
    }
  }

  #add(name: Text, tree: Tree, isListed: boolean): void {
    const group = this.#groups.get(fold(name.text)) ?? { name: name.text, items: [] };
    if (group.name.toLowerCase() !== name.text.toLowerCase()) {
      throw fault(name, `the groups ${group.name} and ${name.text} differ only in punctuation. Rename one.`);
    }
    group.items.push(...this.#members(tree, `the group ${name.text}`, isListed));
    this.#groups.set(fold(name.text), group);
  }

  /** Members may stand under a label, as in `office: { sources: [...] }`. */
  #members(tree: Tree, subject: string, isListed: boolean): Text[] {
    const holdsKeys = this.#section === "key_group";
    if (tree.kind === "list") return tree.items.flatMap((item) => this.#members(item, subject, true));
    if (tree.kind !== "map") {
      // A key's comment and a common name may hold commas.
      const isWhole = holdsKeys && (isListed || (tree.kind === "text" && /\sAAAA|-----/.test(tree.text)));
      return itemsOf(tree, subject, isWhole ? NO_SEPARATOR : undefined);
    }
    return tree.entries.flatMap(({ key, value }) => {
      const label = fold(key.text);
      if (holdsKeys && label === "cn") {
        return itemsOf(value, subject, NO_SEPARATOR).map((item) => ({ ...item, text: `cn:${item.text}` }));
      }
      // Refuse any other label: the items under one such as `except` must not be taken for more members.
      if (label !== LIST_LABELS[this.#section] && label !== "members") throw fault(key, `${subject} must be a list.`);
      return this.#members(value, subject, false);
    });
  }
}
