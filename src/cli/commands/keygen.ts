import { generateKeyPairSync } from "node:crypto";
import { closeSync, openSync, rmSync, writeFileSync } from "node:fs";
import { type Help, printHelp } from "../help.js";
import { escapeText, isTerminal, print, tell, toJson, usageError } from "../output.js";
import { readInput } from "../request-words.js";
import { parseWords } from "../words.js";

const HELP: Help = {
  usage: "keygen FILE [--json]",
  about:
    "Writes an Ed25519 private key to FILE and its public key to FILE.pub, both as PEM, and prints the latter's path.\n" +
    "It never overwrites a file.",
  examples: [
    "cleat keygen admin.key",
    "cleat serve --admin-key admin.key.pub",
    "cleat release db force=true --key admin.key",
  ],
  offline: true,
};

export async function keygen(args: string[]): Promise<number> {
  const words = parseWords(args, { keys: ["file"], startsWithName: true });
  if (words.flags.help) return printHelp(HELP);
  const { file } = readInput("keygen", words, ["file"]);
  if (!file) throw usageError("keygen needs a file to write, as in: cleat keygen admin.key");
  const publicFile = `${file}.pub`;
  const { privateKey, publicKey } = generateKeyPairSync("ed25519", {
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });
  createAllOrNone([
    { path: file, text: privateKey, mode: 0o600 },
    { path: publicFile, text: publicKey, mode: 0o644 },
  ]);
  await print(words.flags.json ? toJson({ private_key: file, public_key: publicFile }) : escapeText(publicFile));
  if (isTerminal("stderr")) await tell(`Give nodes --admin-key ${publicFile}, and sign commands with --key ${file}.`);
  return 0;
}

function createAllOrNone(files: readonly { path: string; text: string; mode: number }[]): void {
  const created: string[] = [];
  for (const { path, text, mode } of files) {
    try {
      const descriptor = openSync(path, "wx", mode);
      created.push(path);
      writeFileSync(descriptor, text);
      closeSync(descriptor);
    } catch (error) {
      for (const made of created) rmSync(made);
      const { code, message } = error as NodeJS.ErrnoException;
      throw usageError(
        code === "EEXIST" ? `${path} exists already. Choose another name.` : `Cannot write ${path}: ${message}`,
      );
    }
  }
}
