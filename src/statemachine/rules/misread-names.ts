// Version 1 of the rules drops a leading byte order mark from long text (see `asVersion1Reads`), so it stored some
// grants under a different name than their holder sent. While such a grant lives, its holder can still renew and
// release it, and nobody else is granted the name that it asked for.
import { asVersion1Reads } from "../../protocol/rules-version.js";
import type { Command } from "../commands.js";
import type { Lock, Ticket } from "../model.js";
import type { State } from "../state.js";

/**
 * The command as this member must apply it under version 1. A leader of release 0.1 applied its own entries without
 * decoding them, so its checkpoint may hold a lock whose name kept the byte order mark. Commands must go on using that
 * lock. Otherwise a waiter would be granted the name without the mark while the original is still held.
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
  // A version 1 leader kept the byte order mark that other members dropped, and the command may have lost it since.
  if (state.rulesVersion < 2 && ticket.locks.some((lock) => asVersion1Reads(lock.name) === name)) return true;
  if (state.rulesVersion < 2 && !state.locks.has(name)) return false;
  return ticket.locks.some((lock) => lock.name === asVersion1Reads(name));
}

/** The lock named without the byte order mark, if it still has a grant or a waiter that version 1 put there. */
export function misreadLock(state: State, name: string): Lock | undefined {
  const misread = asVersion1Reads(name);
  const lock = misread === name || state.rulesVersion < 2 ? undefined : state.locks.get(misread);
  const oldestWaiter = lock?.queue?.after({ priority: 0, id: 0 });
  const oldestId = Math.min(lock?.holderFromId(0)?.id ?? Infinity, oldestWaiter?.id ?? Infinity);
  return oldestId < state.version2Index ? lock : undefined;
}
