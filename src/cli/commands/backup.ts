import type { BackupSummary } from "../../backup/format.js";
import type { LogEnd } from "../../backup/stopped-node.js";
import { connectOptions, withClient } from "../connection.js";
import { type Help, printHelp } from "../help.js";
import { requireInstalled } from "../installation.js";
import { Interruption } from "../interruption.js";
import { escapeText, isTerminal, print, printBytes, tell, toJson, usageError } from "../output.js";
import { readInput } from "../request-words.js";
import { parseWords } from "../words.js";

const KEYS = ["file", "data"];

const HELP: Help = {
  usage: "backup FILE [--data DIR] [--json]",
  about:
    "Saves all locks and grants while the cluster runs; an admin action. FILE holds every token, so only its owner may\n" +
    "read it. It is replaced only once the new one is whole and verified. A FILE of - is standard output.",
  keys: [["data", "Read a stopped node's data directory instead, which needs no majority"]],
  examples: ["cleat backup locks.backup --key admin.key", "cleat backup locks.backup --data /var/lib/cleat"],
};

export async function backup(args: string[]): Promise<number> {
  const words = parseWords(args, { keys: KEYS, startsWithName: true });
  if (words.flags.help) return printHelp(HELP);
  const { file, data } = readInput("backup", words, ["file"], KEYS);
  if (!file) throw usageError("backup needs a file to write, as in: cleat backup locks.backup");
  if (data === "") throw usageError("--data needs a value.");
  if (file === "-" && (isTerminal("stdout") || words.flags.json)) {
    throw usageError("A backup is binary. Send standard output to a file or a pipe, and leave out --json.");
  }

  let end: LogEnd | undefined;
  const save = async (fetch: () => AsyncIterable<Uint8Array>): Promise<number> => {
    if (file === "-") return pipeOut(fetch());
    const { saveBackup } = await import("../../backup/file.js");
    const interruption = new Interruption();
    try {
      const summary = await saveBackup(file, fetch, interruption.signal);
      await print(words.flags.json ? toJson({ file, ...summary, term: end?.term }) : describe(file, summary, end));
      return 0;
    } catch (error) {
      if (interruption.exitCode === undefined) throw error;
      return interruption.exitCode;
    } finally {
      interruption.stop();
    }
  };
  if (data === undefined) return withClient(connectOptions(words.flags), ({ cluster }) => save(() => cluster.backup()));
  requireInstalled("backup --data");
  const { backupStoppedNode } = await import("../../backup/stopped-node.js");
  const code = await save(() => backupStoppedNode(data, (found) => (end = found)));
  if (code === 0 && end?.lacksLastWrite) {
    await tell("The store's last write is torn, and was left out. It may have made grants: restore with --quarantine.");
  }
  return code;
}

/** Verifies what passes, so that the exit code says whether the reader has a whole backup. */
async function pipeOut(chunks: AsyncIterable<Uint8Array>): Promise<number> {
  const { decodeBackup } = await import("../../backup/format.js");
  async function* passing(): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      await printBytes(chunk);
      yield chunk;
    }
  }
  await decodeBackup("The backup", passing());
  return 0;
}

function describe(file: string, { index, time_ms, bytes }: BackupSummary, end: LogEnd | undefined): string {
  const place = end ? `index ${index} of term ${end.term}` : `index ${index}`;
  return `${escapeText(file)}: the state at ${place}, as of ${new Date(time_ms).toISOString()}, in ${bytes} bytes.`;
}
