// valibot goes through every key that a request may have, and a request has few of them. This goes through those alone.
import type * as v from "valibot";
import { type Field, Problem } from "./fields.js";

/** Gives what the schema would. Undefined if anything is wrong or unusual, which is then the schema's to judge. */
type QuickParser = (input: unknown) => object | undefined;

export function quickParsers(schemas: Record<string, { entries: v.ObjectEntries }>): Map<string, QuickParser> {
  return new Map(Object.entries(schemas).map(([command, { entries }]) => [command, quickParser(entries)]));
}

function quickParser(entries: v.ObjectEntries): QuickParser {
  const keys = new Map(
    Object.entries(entries).map(([key, entry]) => {
      const isRequired = !("wrapped" in entry);
      const { read } = (isRequired ? entry : entry.wrapped) as Partial<Field<unknown, unknown>>;
      return [key, { isRequired, read }];
    }),
  );
  const requiredCount = [...keys.values()].filter(({ isRequired }) => isRequired).length;

  return (input) => {
    if (typeof input !== "object" || input === null || Object.getPrototypeOf(input) !== Object.prototype) return;
    const output: Record<string, unknown> = {};
    let missing = requiredCount;
    for (const name in input) {
      const key = keys.get(name);
      if (!key?.read) return;
      const value = key.read((input as Record<string, unknown>)[name]);
      if (value instanceof Problem) return;
      if (key.isRequired) missing -= 1;
      output[name] = value;
    }
    return missing === 0 ? output : undefined;
  };
}
