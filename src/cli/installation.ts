// What differs between the npm package and the single executable, which has the callers' commands only.
import { readFileSync } from "node:fs";
import { getAsset, isSea } from "node:sea";
import { usageError } from "./output.js";

/** The commands that the executable lacks. They open a node's database, whose native code it cannot hold. */
const NODE_COMMANDS = ["serve", "dev", "restore", "backup --data"];

export function isInstalled(command: string): boolean {
  return !isSea() || !NODE_COMMANDS.includes(command);
}

export function requireInstalled(command: string): void {
  if (isInstalled(command)) return;
  throw usageError(
    `This executable has the callers' commands only. For ${command}, use the npm package or the container image.`,
  );
}

export function version(): string {
  if (isSea()) return getAsset("version", "utf8");
  const manifest = readFileSync(new URL("../../package.json", import.meta.url), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}

/** The licences of all that the executable holds. Undefined in the npm package, where they are files. */
export function licenses(): string | undefined {
  return isSea() ? getAsset("licenses", "utf8") : undefined;
}
