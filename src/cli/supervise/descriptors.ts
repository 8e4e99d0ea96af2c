// The descriptors that the caller gave this process, told from those that Node has opened.
import { closeSync, constants, fstatSync, readdirSync } from "node:fs";
import { entry } from "./entry.js";
import { readProc, readProcLink } from "./proc-files.js";

export const STANDARD_STREAMS = [0, 1, 2];

/** Linux's value, which Node does not export. */
const O_CLOEXEC = 0o2000000;

export interface CallerDescriptors {
  /** Those above 2 that Node has marked close-on-exec, so that a child gets them only if they are named. */
  readonly withheld: readonly number[];
  /** Those above 2 that every child gets. */
  readonly leaking: readonly number[];
  /** Standard streams that the caller had closed. Node has put /dev/null there. */
  readonly closed: readonly number[];
  /** A pipe of the caller's may have been taken for one of Node's. */
  readonly isInDoubt: boolean;
}

export const callerDescriptors: CallerDescriptors = findDescriptors();

function findDescriptors(): CallerDescriptors {
  const { open, isInDoubt } = entry?.descriptors ? { open: entry.descriptors, isInDoubt: false } : deduce();
  const others = open.filter((descriptor) => descriptor > 2 && isOpen(descriptor));
  return {
    withheld: others.filter((descriptor) => !survivesExec(descriptor)),
    leaking: others.filter(survivesExec),
    closed: STANDARD_STREAMS.filter((descriptor) => !open.includes(descriptor)),
    isInDoubt,
  };
}

/**
 * Without the script's list, this goes by how Node starts. It fills the lowest free numbers with its event loops: for
 * each an epoll, a pipe and an eventfd, and one more pipe for them all. Whatever else lies among those was there before.
 */
function deduce(): { open: number[]; isInDoubt: boolean } {
  const numbers = listOpen();
  const targets = new Map(numbers.map((descriptor) => [descriptor, readProcLink(`self/fd/${descriptor}`) ?? ""]));
  const having = (prefix: string): number[] => numbers.filter((number) => targets.get(number)?.startsWith(prefix));
  const loops = having("anon_inode:[eventpoll]");
  const first = Math.min(...loops);
  const last = Math.max(...having("anon_inode:[eventfd]").filter((descriptor) => !survivesExec(descriptor)));
  const pipes = having("pipe:").filter((descriptor) => descriptor > first && descriptor < last);
  const isWriter = (descriptor: number): boolean => hasFlag(descriptor, constants.O_WRONLY);
  const pairs = pipes.filter((one) =>
    pipes.some((other) => targets.get(other) === targets.get(one) && isWriter(other) !== isWriter(one)),
  );
  const own = [...having("anon_inode:"), ...pairs];
  const isCallers = (descriptor: number): boolean =>
    descriptor < first || survivesExec(descriptor) || (descriptor < last && !own.includes(descriptor));
  return {
    open: [...new Set([...STANDARD_STREAMS, ...numbers.filter(isCallers)])],
    isInDoubt: pairs.length > 2 * (loops.length + 1),
  };
}

/** Node's own that a child would get. Some builds of OpenSSL keep /dev/urandom open without close-on-exec. */
export function strayDescriptors(): number[] {
  return listOpen().filter(
    (number) => number > 2 && survivesExec(number) && !callerDescriptors.leaking.includes(number),
  );
}

/** The one stray that is safe to close in this process: OpenSSL checks it before each use, and opens it again. */
export function closeRandomDevice(): void {
  for (const stray of strayDescriptors()) if (readProcLink(`self/fd/${stray}`) === "/dev/urandom") closeSync(stray);
}

function listOpen(): number[] {
  return readProcLink("self") === undefined ? [] : readdirSync("/proc/self/fd").map(Number);
}

/** One that was listed may have gone since, such as that of the listing itself. */
function isOpen(descriptor: number): boolean {
  try {
    fstatSync(descriptor);
    return true;
  } catch {
    return false;
  }
}

function flagsOf(descriptor: number): number | undefined {
  const [, flags] = /^flags:\s*(\d+)$/m.exec(readProc(`self/fdinfo/${descriptor}`) ?? "") ?? [];
  return flags === undefined ? undefined : parseInt(flags, 8);
}

function hasFlag(descriptor: number, flag: number): boolean {
  return ((flagsOf(descriptor) ?? 0) & flag) !== 0;
}

function survivesExec(descriptor: number): boolean {
  return ((flagsOf(descriptor) ?? O_CLOEXEC) & O_CLOEXEC) === 0;
}

export function isNonBlocking(descriptor: number): boolean {
  return hasFlag(descriptor, constants.O_NONBLOCK);
}

/** On exit, Node puts back the blocking mode and the terminal settings of any standard stream that is still open. */
export function leaveStreamsAsTheyAreOnExit(): void {
  const close = (): void => STANDARD_STREAMS.forEach((descriptor) => closeSync(descriptor));
  process.once("exit", close);
  // A crash is reported after the exit event, and needs standard error.
  process.once("uncaughtExceptionMonitor", () => process.off("exit", close));
}
