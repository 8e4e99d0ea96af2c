// From a method's options to a validated request.
import { COMMAND_NAMES, type CommandName, type COMMANDS, DEFINITIONS, type Request } from "../protocol/commands.js";
import { CleatError } from "../protocol/errors.js";
import { type FieldKind, Millis, type Values } from "../protocol/fields.js";
import { unknownKeyMessage } from "../protocol/suggest.js";
import { parseRequest } from "../protocol/validate.js";
import { warnOfBareNumber } from "./bare-numbers.js";

type CamelCase<Key> = Key extends `${infer First}_${infer Rest}` ? `${First}${Capitalize<CamelCase<Rest>>}` : Key;
type InCamelCase<Of> = { [Key in keyof Of as CamelCase<Key>]: Of[Key] };

/** A command's keys as a method takes them. The lock's name is an argument of its own. */
export type OptionsFor<Name extends CommandName> = InCamelCase<
  Omit<Values<(typeof COMMANDS)[Name]["keys"], "option">, "name" | "names">
>;

/** Options that the client acts on itself. */
const LOCAL = ["signal", "onQueued", "reentrant"];

const camelCase = (key: string): string => key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());

/** Each option's key. The key's own spelling works as an option too. */
function spellingsOf(command: CommandName): Map<string, readonly [key: string, kind: FieldKind]> {
  const keys = Object.entries(DEFINITIONS[command].keys);
  return new Map(
    keys.flatMap(([key, { kind }]) => [key, camelCase(key)].map((option) => [option, [key, kind]] as const)),
  );
}
const SPELLINGS = new Map(COMMAND_NAMES.map((command) => [command, spellingsOf(command)]));

/** Validates a method's options, in which a number is milliseconds, together with the keys in `input`. */
export function toRequest<Name extends CommandName>(
  command: Name,
  input: Record<string, unknown>,
  options: object | undefined,
): Request<Name> {
  if (options !== undefined && (typeof options !== "object" || options === null)) {
    throw new CleatError("invalid", `The options of ${command} must be an object.`);
  }
  for (const [option, value] of options ? Object.entries(options as Record<string, unknown>) : []) {
    if (value === undefined || LOCAL.includes(option)) continue;
    const [key, kind] = SPELLINGS.get(command)?.get(option) ?? [];
    if (key === undefined) {
      const known = Object.keys(DEFINITIONS[command].keys).map(camelCase);
      throw new CleatError("invalid", unknownKeyMessage(option, [...known, "signal"], command));
    }
    if (kind === "duration" || kind === "instant") warnOfBareNumber(option, kind, value);
    const isTime = kind === "instant" && (value instanceof Date || typeof value === "number");
    input[key] = isTime || (kind === "duration" && typeof value === "number") ? new Millis(Number(value)) : value;
  }
  return parseRequest(command, input);
}
