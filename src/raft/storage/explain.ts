import { StoreError } from "../errors.js";
import { classify } from "./database.js";
import { DoubtfulWriteError } from "./last-write.js";
import { FORMAT } from "./records.js";

/** An error whose message is ready for the operator. */
class ExplainedError extends StoreError {}

/** Turns any failure of the store into a message that names the directory and says what to do. */
export function explain(directory: string, error: unknown): StoreError {
  if (error instanceof ExplainedError) return error;
  const cause = classify(error);
  const { kind, message } = cause;
  const wayOut =
    cause instanceof DoubtfulWriteError
      ? `save all before that write with "cleat backup FILE --data ${directory}", ` +
        'and go on from "cleat restore FILE --data NEW_DIRECTORY --quarantine".'
      : "restore a backup into an empty directory, or remove this one to start with no locks.";
  const advice = {
    inUse: "is in use by another process. Stop that one, or give this node a directory of its own.",
    foreign: message,
    newerFormat: `has ${message}, and this version reads only format ${FORMAT}. Run a newer version of Cleat.`,
    damaged:
      `has a damaged store: ${message}. A member of a larger cluster repairs itself when it is started again. ` +
      `A lone node cannot: ${wayOut}`,
    io: /ENOSPC|EDQUOT|No space left|quota exceeded/i.test(message)
      ? "is on a disk that is full. Free some space, then start the node again."
      : `cannot be read or written (${message}). Check the disk and the permissions, then start the node again.`,
  };
  return new ExplainedError(kind, `The data directory ${directory} ${advice[kind]}`, { cause });
}
