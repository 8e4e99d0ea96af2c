// Reads OpenSSH's public keys by the rules of sshd(8), under AUTHORIZED_KEYS FILE FORMAT.

export interface KeyLine {
  readonly number: number;
  /** Its type and its base64. */
  readonly key: string;
  readonly comment: string;
  readonly expiresAtMs: number;
  /** Why the line admits nobody, if it does not. */
  readonly unusable: string | undefined;
}

const TYPE = String.raw`(?:sk-)?(?:ssh|ecdsa)-[\w.@-]+`;
const KEY = new RegExp(String.raw`${TYPE}\s+AAAA`);
/** Only `\"` is an escape. */
const QUOTED = String.raw`"(?:\\"|\\(?!")|[^"\\])*"`;
/** A line has one key. Whatever follows it is a comment, even another key. */
const LINE = new RegExp(String.raw`^(?:((?:${QUOTED}|[^\s"])+)\s+)??(${TYPE})\s+(AAAA[\w+/=]*)(.*)$`, "s");
const OPTION = new RegExp(String.raw`(?:${QUOTED}|[^,"])+`, "g");

/** These shape a session of sshd's, and say nothing of who holds the key. */
const SESSION_OPTION =
  /^(?:restrict|(?:no-)?(?:(?:agent|port|x11)-forwarding|pty|user-rc|(?:touch|verify)-required)|(?:command|environment|from|permitlisten|permitopen|tunnel)=".*")$/is;

const RFC_4716 = /^[ \t]*---- BEGIN SSH2 PUBLIC KEY ----(.*?)---- END SSH2 PUBLIC KEY ----/gms;

/** `rest` is the text without those lines, so that nothing in a comment or an option is read as PEM either. */
export function readKeyLines(text: string): { lines: KeyLine[]; rest: string } {
  const lines: KeyLine[] = [];
  const rest: string[] = [];
  const joined = text
    .replace(RFC_4716, asOneLine)
    .replace(new RegExp(String.raw`^[ \t]*(${TYPE})\s*\n\s*(?=AAAA)`, "gm"), "$1 ");
  for (const [at, written] of joined.split("\n").entries()) {
    const line = written.trim();
    if (line.startsWith("#")) continue;
    if (KEY.test(line)) lines.push({ number: at + 1, ...readLine(line) });
    else rest.push(line);
  }
  return { lines, rest: rest.join("\n") };
}

function readLine(line: string): Omit<KeyLine, "number"> {
  const [, written = "", type, base64, comment = ""] = LINE.exec(line) ?? [];
  const options = written.match(OPTION) ?? [];
  const expiries = options.filter((option) => /^expiry-time=/i.test(option));
  const expiresAtMs = Math.min(...expiries.map(expiryOf));
  const others = options.filter((option) => !expiries.includes(option));
  const unusable = Number.isNaN(expiresAtMs)
    ? "has an expiry-time that is not YYYYMMDD[HHMM[SS]][Z]"
    : whyUnusable(type, others);
  return { key: `${type} ${base64}`, comment: comment.trim(), expiresAtMs, unusable };
}

function whyUnusable(type: string | undefined, options: readonly string[]): string | undefined {
  if (options.some((option) => /^(?:cert-authority$|principals=)/i.test(option))) {
    return "is a cert-authority, whose key signs OpenSSH certificates and is not itself admitted";
  }
  if (type === undefined || !options.every((option) => SESSION_OPTION.test(option))) {
    return "has something before its key that is not one of sshd's options";
  }
  if (type.includes("-cert-v0")) return "is an OpenSSH certificate. Give the .pub file of its key";
  return type.startsWith("sk-") ? "is a key held in a security key, which cannot sign a token" : undefined;
}

/** In this machine's time zone, unless it ends in Z. */
function expiryOf(option: string): number {
  const [, date, hours = "00", minutes = "00", seconds = "00", zone] =
    /^[^=]+="(\d{8})(?:(\d\d)(\d\d)(\d\d)?)?(Z|UTC)?"$/i.exec(option) ?? [];
  if (date === undefined) return NaN;
  return Date.parse(`${date.replace(/(\d{4})(\d\d)/, "$1-$2-")}T${hours}:${minutes}:${seconds}${zone ? "Z" : ""}`);
}

/** What `ssh-keygen -e` and PuTTY write. The lines after it keep their numbers. */
function asOneLine(block: string, inside: string): string {
  const lines = inside.replaceAll("\\\n", "").split("\n");
  const comment = lines.map((line) => /^\s*Comment:\s*"?(.*?)"?\s*$/i.exec(line)?.[1]).find(Boolean) ?? "";
  const base64 = lines
    .filter((line) => !line.includes(":"))
    .join("")
    .replace(/\s/g, "");
  const bytes = Buffer.from(base64, "base64");
  const type = bytes.toString("latin1", 4, 4 + (bytes[3] ?? 0));
  // A body that names no type is then reported as damaged, rather than passed over.
  const key = KEY.test(`${type} ${base64}`) && /^[\w.@-]+$/.test(type) ? `${type} ${base64}` : "ssh-rsa AAAA";
  return `${key} ${comment}${block.replace(/[^\n]/g, "")}`;
}
