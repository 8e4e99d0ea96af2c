import assert from "node:assert/strict";
import ts from "typescript";

/** Does what `tsc` does with these arguments. In this process, every run but the first takes a fraction of the time. */
export function tsc(...args) {
  const { options, fileNames, errors } = ts.parseCommandLine(args);
  // Otherwise it would take in the types that this checkout has installed.
  const host = ts.createCompilerHost(Object.assign(options, { types: [] }));
  const program = ts.createProgram(fileNames, options, host);
  assert.equal(ts.formatDiagnostics([...errors, ...ts.getPreEmitDiagnostics(program)], host), "");
  program.emit();
}
