// Version 1 of the rules filed some grants under another name than their holder knows: see `asVersion1Reads`. While
// such a grant lives, its holder can still renew and release it, and nobody else is granted the name that it asked for.
import { asVersion1Reads } from "../../protocol/rules-version.js";
import type { Command } from "../commands.js";
import type { Lock, Ticket } from "../model.js";
import type { State } from "../state.js";

/**
 * A command of version 1, as this member is to apply it. A leader of the first release applied its own entries unread,
 * so its checkpoint may have a lock whose name kept its mark. Commands then go on meaning that lock: filed under the
 * other name, a waiter for it would be granted beside its holder.
 */
export function asVersion1Applies(state: State, command: Command): Command {
  const read = asVersion1Reads(command);
  if (read === command || !("name" in command)) return read;
  const filed = (name: string): string => (state.locks.has(name) ? name : asVersion1Reads(name));
  const names = command.op === "acquire" && command.names ? { names: command.names.map(filed) } : {};
  return { ...read, ...names, name: filed(command.name) } as Command;
}

/** Whether a command that gives this name means one of the ticket's locks. */
export function isNamedBy(state: State, ticket: Ticket, name: string): boolean {
  if (ticket.locks.some((lock) => lock.name === name)) return true;
  if (ticket.id >= state.version2Index) return false;
  // A leader of version 1 kept the mark that the other members dropped, and the command may have lost it since.
  if (state.rulesVersion < 2 && ticket.locks.some((lock) => asVersion1Reads(lock.name) === name)) return true;
  if (state.rulesVersion < 2 && !state.locks.has(name)) return false;
  return ticket.locks.some((lock) => lock.name === asVersion1Reads(name));
}

/** The lock of another name on which a grant or a waiter from version 1 may stand for this name. */
export function misreadLock(state: State, name: string): Lock | undefined {
  const misread = asVersion1Reads(name);
  const lock = misread === name || state.rulesVersion < 2 ? undefined : state.locks.get(misread);
  const oldestId = Math.min(lock?.holderFromId(0)?.id ?? Infinity, lock?.queue?.first?.id ?? Infinity);
  return oldestId < state.version2Index ? lock : undefined;
}
