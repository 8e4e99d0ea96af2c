import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url));

/** The source of the bug's file, with the bug in it. Throws if the edit no longer fits. */
export function plantedSource({ name, file, find, replace }) {
  const words = find.split(/\s+/).map((word) => word.replaceAll(/[$()*+.?[\\\]^{|}]/g, "\\$&"));
  const parts = readFileSync(join(ROOT, "src", file), "utf8").split(new RegExp(words.join("\\s+")));
  if (parts.length === 2) return parts.join(replace);
  throw new Error(
    `"${name}" no longer applies: src/${file} has \`${find}\` ${parts.length - 1} times rather than once.`,
  );
}

/** Calls `use` with the simulator's worker in a scratch copy of the build that has the bug. */
export async function withBug(bug, use) {
  const { default: typescript } = await import("typescript");
  const compilerOptions = { target: "es2022", module: "esnext", verbatimModuleSyntax: true };
  const { outputText } = typescript.transpileModule(plantedSource(bug), { compilerOptions });
  const copy = mkdtempSync(join(tmpdir(), "cleat-bug-"));
  try {
    for (const part of ["package.json", "dist", "proto", "test/simulation"])
      cpSync(join(ROOT, part), join(copy, part), { recursive: true });
    symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"), "junction");
    writeFileSync(join(copy, "dist", bug.file.replace(/\.ts$/, ".js")), outputText);
    return await use(pathToFileURL(join(copy, "test/simulation/worker.js")));
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}
