import { execFile } from "node:child_process";
import { inheritedEnvironment } from "../../support/environment.js";

/** Runs a program, and gives all that it printed. If it fails, so does this, with that text. */
export function succeed([program, ...args], { cwd, env } = {}) {
  return new Promise((resolve, reject) => {
    execFile(program, args, { cwd, env: { ...inheritedEnvironment(), ...env } }, (error, stdout, stderr) => {
      if (error) reject(new Error(`${[program, ...args].join(" ")}: ${error.code}\n${stdout}${stderr}`));
      else resolve(stdout + stderr);
    });
  });
}
