// The machine's processes, from /proc on Linux and from `ps` elsewhere.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { readProc, readProcLink } from "./proc-files.js";

export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  /** Equal for processes of one session. */
  readonly session: string;
  /** When it began, in the system's units. With the pid, tells it from a later process of the same number. */
  readonly started: number;
  /** Whether this text is in its environment, or in the name of a file on one of its `MARK_DESCRIPTORS`. */
  carries(mark: string): boolean;
}

/** Above the descriptors that scripts use by number. The mark takes the first that the caller has left free. */
export const MARK_DESCRIPTORS = [47, 48, 49, 50, 51, 52, 53, 54];

/**
 * Zombies are left out: they run no more, and in a container nobody may ever reap them. If one pid is sought, the others
 * may be left out too.
 */
export function listProcesses(sought?: number): ProcessInfo[] {
  if (!hasProc()) return listFromPs();
  return listFromProc(sought === undefined ? readdirSync("/proc") : [String(sought)]);
}

export function isAlive({ pid, started }: Pick<ProcessInfo, "pid" | "started">): boolean {
  return listProcesses(pid).some((each) => each.pid === pid && each.started === started);
}

const hasProc = (): boolean => process.platform === "linux" && existsSync("/proc/self/stat");

/** A process may end, or be another user's, at any read. */
function listFromProc(entries: readonly string[]): ProcessInfo[] {
  return entries.flatMap((entry) => {
    const stat = /^\d+$/.test(entry) ? (readProc(`${entry}/stat`) ?? "") : "";
    // The program's name comes first, in parentheses, and may itself hold any character.
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    const [state, parent, group, session] = fields;
    const [threads, started] = [Number(fields[17]), Number(fields[19])];
    // A process whose first thread has ended shows as a zombie while its others run.
    if (session === undefined || ((state === "Z" || state === "X") && threads <= 1)) return [];
    const carries = (mark: string): boolean =>
      readProc(`${entry}/environ`)?.includes(mark) ||
      MARK_DESCRIPTORS.some((descriptor) => readProcLink(`${entry}/fd/${descriptor}`)?.includes(mark));
    return [{ pid: Number(entry), parent: Number(parent), group: Number(group), session, started, carries }];
  });
}

const PS_COLUMNS = ["pid", "ppid", "pgid", "stat", "tty", "lstart", "command"];
const PS_ROW = /^\s*(\d+)\s+(\d+)\s+(\d+)\s+(\S+)\s+(\S+)\s+((?:\S+\s+){5})(.*)$/;

export function listFromPs(): ProcessInfo[] {
  const listing = execFileSync("/bin/ps", ["axeww", ...PS_COLUMNS.flatMap((column) => ["-o", `${column}=`])], {
    encoding: "latin1",
    env: { LC_ALL: "C", TZ: "UTC" },
    maxBuffer: Infinity,
    stdio: ["ignore", "pipe", "ignore"],
  });
  return listing.split("\n").flatMap((row) => {
    const [, pid, parent, group, state, terminal = "", time, command = ""] = PS_ROW.exec(row) ?? [];
    if (state === undefined || state.startsWith("Z")) return [];
    // macOS does not tell a process's session. Its terminal, or else its group, is the nearest thing.
    const session = /^[?-]/.test(terminal) ? `group ${group}` : terminal;
    const started = Date.parse(`${time} UTC`) || 0;
    const carries = (mark: string): boolean => command.includes(mark);
    return [{ pid: Number(pid), parent: Number(parent), group: Number(group), session, started, carries }];
  });
}
