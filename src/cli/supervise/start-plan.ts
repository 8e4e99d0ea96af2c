// How to start the command with all that flock(1) would hand it.
//
// Node's `spawn` resets every signal, passes on the limit of open files that Node raised, makes the standard streams
// blocking, and takes only UTF-8. So it starts a shell, which puts back the first three. A shell alters the environment
// and cannot report a failed exec, so the last step is Perl's. Where there is no Perl it is env(1)'s. Each step replaces
// the one before, so the command has the pid that `spawn` gave, and is this process's child.
import type { IOType } from "node:child_process";
import { isSea } from "node:sea";
import { type ByteString, commandBytes, environmentBytes, isText, toBuffer, toText } from "./bytes.js";
import {
  callerDescriptors,
  closeRandomDevice,
  isNonBlocking,
  STANDARD_STREAMS,
  strayDescriptors,
} from "./descriptors.js";
import { entry, IGNORED_SIGNALS, IGNORING_STEPS } from "./entry.js";
import type { CommandLine } from "./launch.js";
import { seemsUnderNohup } from "./nohup.js";
import { findObstacle, obstacleAt } from "./startable.js";

const SHELL = "/bin/sh";
const ENV = "/usr/bin/env";
/** Not the PATH, on which `perl` may be a version manager's script that needs the caller's environment. */
const PERLS = ["/usr/bin/perl", "/usr/local/bin/perl"];
/** The descriptors that every shell can redirect. */
const SHELL_DESCRIPTORS = [3, 4, 5, 6, 7, 8, 9];

/**
 * Reads the command from a socket, where `ps` does not show it. It answers "!" just before the exec, and adds errno if
 * that fails. Perl marks the socket close-on-exec, so the command never has it. The arguments are the socket's
 * number, and then the descriptors to close.
 */
const PERL_SCRIPT = String.raw`
open(my $channel, "+<&=", shift) or exit 126;
my ($size, $count, @words) = split /\0/, do { local $/; <$channel> }, -1;
pop @words;
exit 126 unless @words && @words == $size;
%ENV = ();
for (splice @words, 0, $count) { my ($name, $value) = split /=/, $_, 2; $ENV{$name} = $value }
for (@ARGV) { my $file = (*STDIN, *STDOUT, *STDERR)[$_]; open($file, "<&=", $_) if $_ > 2; close $file }
syswrite $channel, "!";
exec { $words[0] } @words;
syswrite $channel, $! + 0;
exit 126`;

/** A shell exports these of its own accord. */
const ADDED_BY_SHELLS = ["PWD", "OLDPWD", "SHLVL", "_"];
/** A shell changes these, drops them, or acts on them. */
const SPECIAL_TO_SHELLS =
  /^(?:PWD|OLDPWD|SHLVL|_|IFS|PS\d|OPT(?:IND|ARG|ERR)|PPID|LINENO|S?RANDOM|SECONDS|EPOCH\w+|BASH\w*|SHELLOPTS|HISTCMD|FUNCNAME|GROUPS|DIRSTACK|PIPESTATUS|COMP_WORDBREAKS|POSIXLY_CORRECT)$/;

const THROUGH_NODE = " (run cleat itself, not through node)";

/** What `spawn` is to be given. */
export interface Invocation {
  readonly file: string;
  readonly args: readonly string[];
  readonly env: Record<string, string>;
  /** What the child gets at each number. */
  readonly descriptors: ReadonlyMap<number, number | IOType>;
  /** Where Perl reads the command, and what to send there. */
  readonly channel?: { readonly descriptor: number; readonly message: Buffer };
  /** Why the command cannot be executed, where the attempt itself would not tell. */
  readonly obstacle?: string | undefined;
  /** What the command will not get, each as a phrase. */
  readonly losses: readonly string[];
}

/** What the command is to get. */
interface Handover {
  readonly command: CommandLine;
  readonly words: readonly ByteString[];
  readonly variables: ReadonlyMap<ByteString, ByteString>;
  readonly descriptors: ReadonlyMap<number, number>;
}

export function planStart(
  command: CommandLine,
  added: Record<string, string>,
  addedDescriptors: ReadonlyMap<number, number>,
): Invocation {
  const words = commandBytes(command);
  const variables = environmentBytes(added);
  const kept = [...STANDARD_STREAMS, ...callerDescriptors.withheld].map((number) => [number, number] as const);
  const descriptors = new Map([...kept, ...addedDescriptors]);
  const invocation = choose({ command, words: words.value, variables: variables.value, descriptors });
  const losses = [
    !words.isExact && "arguments that are not UTF-8",
    !variables.isExact && "the exact environment",
    entry && !entry.ignoredSignals && "ignored signals",
    !entry && !isSea() && seemsUnderNohup() && `an ignored SIGHUP${THROUGH_NODE}`,
    callerDescriptors.isInDoubt && `both ends of a pipe${isSea() ? "" : THROUGH_NODE}`,
  ].filter((loss) => typeof loss === "string");
  return { ...invocation, losses: [...losses, ...invocation.losses] };
}

function choose(handover: Handover): Invocation {
  const exists = (path: string): boolean => obstacleAt(path) === undefined;
  const perl = PERLS.find(exists);
  if (perl && exists(SHELL)) return throughPerl(perl, handover);
  // Perl closes the strays in the child, which a shell cannot do above descriptor 9.
  closeRandomDevice();
  const direct = directly(handover);
  // env(1) would take a program with a = in its name for a variable.
  const canUseEnv = exists(SHELL) && exists(ENV) && !handover.command[0].includes("=");
  return direct.losses.length > 0 && canUseEnv ? throughEnv(handover) : direct;
}

function throughPerl(perl: string, { words, variables, ...handover }: Handover): Invocation {
  const { steps, descriptors, losses } = shellSteps(handover.descriptors);
  let descriptor = 3;
  while (descriptors.has(descriptor) || callerDescriptors.leaking.includes(descriptor)) descriptor += 1;
  const list = [...Array.from(variables, ([name, value]) => `${name}=${value}`), ...words];
  const message = toBuffer([list.length, variables.size, ...list, ""].join("\0"));
  const strays = strayDescriptors().filter((stray) => stray !== descriptor && !descriptors.has(stray));
  const perlWords = [perl, "-e", PERL_SCRIPT, ...[descriptor, ...callerDescriptors.closed, ...strays].map(String)];
  return {
    file: SHELL,
    args: ["-c", [...steps, 'exec "$@"'].join("\n"), "sh", ...perlWords],
    // With the marks, the watchdog knows these steps as the command's.
    env: { CLEAT_RUN_MARKS: variables.get("CLEAT_RUN_MARKS") ?? "" },
    descriptors: new Map<number, number | IOType>([...descriptors, [descriptor, "pipe"]]),
    channel: { descriptor, message },
    losses,
  };
}

/** Other users can read a command line, so only the variables that cannot pass through a shell go on that of env(1). */
function throughEnv({ command, words, variables, ...handover }: Handover): Invocation {
  const { steps, descriptors, losses } = shellSteps(handover.descriptors);
  const passes = ([name, value]: readonly [ByteString, ByteString]): boolean =>
    /^[A-Za-z_]\w*$/.test(name) && !SPECIAL_TO_SHELLS.test(name) && isText(value);
  const assignments = [...variables].filter((pair) => !passes(pair)).map((pair) => pair.join("="));
  const envWords = [ENV, ...ADDED_BY_SHELLS.flatMap((name) => ["-u", name]), "--", ...assignments, ...words];
  const spelled = envWords.map((word, at) => (isText(word) ? `"\${${at + 1}}"` : spell(word)));
  const closings = callerDescriptors.closed.map((descriptor) => `${descriptor}>&-`);
  // The script must fit in one argument, so it names the words one by one only if it has to.
  const exec = ["exec", ...(envWords.every(isText) ? ['"$@"'] : spelled), ...closings].join(" ");
  return {
    file: SHELL,
    args: ["-c", [...steps, exec].join("\n"), "sh", ...envWords.map(toText)],
    env: asText([...variables].filter(passes)),
    descriptors,
    obstacle: findObstacle(command),
    losses,
  };
}

function directly({ command: [file, ...args], words, variables, descriptors }: Handover): Invocation {
  const losses = [
    IGNORED_SIGNALS.length > 0 && "ignored signals",
    entry?.openFilesLimit !== undefined && "the limit of open files",
    callerDescriptors.closed.length > 0 && "closed standard streams",
    STANDARD_STREAMS.some(isNonBlocking) && "non-blocking standard streams",
    ![...words, ...[...variables].flat()].every(isText) && "bytes that are not UTF-8",
  ].filter((loss) => typeof loss === "string");
  return { file, args, env: asText([...variables]), descriptors, losses };
}

/** The lines of shell that undo what Node does to signals, limits and streams. */
function shellSteps(wanted: ReadonlyMap<number, number>): {
  steps: string[];
  descriptors: Map<number, number | IOType>;
  losses: string[];
} {
  const steps = [...IGNORING_STEPS];
  const descriptors = new Map<number, number | IOType>(wanted);
  const losses: string[] = [];
  // `spawn` leaves the mode of a descriptor above 2 alone, so a non-blocking stream travels there.
  for (const stream of STANDARD_STREAMS.filter(isNonBlocking)) {
    const spare = SHELL_DESCRIPTORS.find((descriptor) => !descriptors.has(descriptor));
    if (spare === undefined) {
      losses.push(`the non-blocking mode of descriptor ${stream}`);
      continue;
    }
    descriptors.set(stream, "ignore").set(spare, stream);
    steps.push(`exec ${stream}>&${spare} ${spare}>&-`);
  }
  if (entry?.openFilesLimit !== undefined) steps.push(`ulimit -Sn ${entry.openFilesLimit}`);
  return { steps, descriptors, losses };
}

/** A word of shell, in ASCII, that stands for these bytes. */
function spell(word: ByteString): string {
  const octal = (run: ByteString): string => Array.from(toBuffer(run), (byte) => `\\${byte.toString(8)}`).join("");
  return `'${word.replaceAll("'", `'\\''`).replace(/[\x80-\xff]+/g, (run) => `'"$(printf '${octal(run)}')"'`)}'`;
}

function asText(variables: readonly (readonly [ByteString, ByteString])[]): Record<string, string> {
  return Object.fromEntries(variables.map(([name, value]) => [toText(name), toText(value)]));
}
