import { InvalidArgumentError } from "commander";

/** Parses an option of the simulator's commands. Seeds have 32 bits. */
export function wholeNumber(text) {
  const number = Number(text.replaceAll(/[,_]/g, ""));
  if (Number.isInteger(number) && number >= 1 && number < 2 ** 31) return number;
  throw new InvalidArgumentError(`Give a whole number from 1 to ${2 ** 31 - 1}.`);
}
