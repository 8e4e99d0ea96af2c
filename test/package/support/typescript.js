import assert from "node:assert/strict";
import { dirname } from "node:path";
import ts from "typescript";

const LIBRARY_DIRECTORY = dirname(ts.getDefaultLibFilePath({}));
/** TypeScript's own declarations, which take most of a small program's time to read. */
const libraries = new Map();

/** Does what `tsc` does with these arguments. In this process, every run but the first takes a fraction of the time. */
export function tsc(...args) {
  const { options, fileNames, errors } = ts.parseCommandLine(args);
  // Otherwise it would take in the types that this checkout has installed.
  const host = ts.createCompilerHost(Object.assign(options, { types: [] }));
  const getSourceFile = (file, ...rest) => {
    if (dirname(file) !== LIBRARY_DIRECTORY) return host.getSourceFile(file, ...rest);
    if (!libraries.has(file)) libraries.set(file, host.getSourceFile(file, ...rest));
    return libraries.get(file);
  };
  const program = ts.createProgram(fileNames, options, { ...host, getSourceFile });
  assert.equal(ts.formatDiagnostics([...errors, ...ts.getPreEmitDiagnostics(program)], host), "");
  program.emit();
}
