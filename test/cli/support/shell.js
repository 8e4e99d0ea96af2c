// Runs lines of shell as a user would type them, with `cleat` and `droneblaster` on the PATH.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { listProcesses } from "../../../dist/cli/supervise/process-table.js";
import { CLEAT, eventually } from "../../support/cluster.js";
import { inheritedEnvironment } from "../../support/environment.js";

const TERMINAL = fileURLToPath(new URL("terminal.py", import.meta.url));

/** Resolves to the first truthy result. */
export function until(condition, describe = () => String(condition)) {
  return eventually(async () => (await condition()) || assert.fail(`Gave up waiting for ${describe()}`));
}

export const isAlive = (pid) => listProcesses().some((entry) => entry.pid === pid);

export const quote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

/** A scratch directory to work in. `close` removes it, and ends whatever still runs there. */
export class Shell {
  directory = mkdtempSync(join(tmpdir(), "cleat-cli-"));

  constructor(endpoints) {
    const bin = join(this.directory, "bin");
    mkdirSync(bin);
    for (const name of ["cleat", "droneblaster"]) symlinkSync(CLEAT, join(bin, name));
    this.env = {
      ...inheritedEnvironment(),
      PATH: [bin, dirname(process.execPath), process.env.PATH].join(":"),
      CLEAT_ENDPOINTS: String(endpoints),
      SCRATCH: `${this.directory}/`,
    };
  }

  /** With no terminal, as under cron. Begin the line with `exec` to have `pid` be the program's. */
  start(line, env) {
    return this.#spawn("sh", ["-c", line], env);
  }

  startOnTerminal(line) {
    return this.#spawn("python3", [TERMINAL, "sh", "-c", line]);
  }

  /** Resolves to `{ code, signal, stdout, stderr }`. */
  run(line, env) {
    return this.start(line, env).done;
  }

  /** The output of a line that must succeed. */
  async ok(line, env) {
    const { code, stdout, stderr } = await this.run(line, env);
    assert.equal(code, 0, `${line}\n${stderr}`);
    return stdout.trim();
  }

  async json(line, env) {
    return JSON.parse(await this.ok(line, env));
  }

  /** The line must give this code, no output, and one line that matches on standard error. */
  async fails(line, code, message, env) {
    const result = await this.run(line, env);
    assert.deepEqual([result.code, result.stdout], [code, ""], `${line}\n${result.stderr}`);
    assert.match(result.stderr, /^cleat: .*\n$/, line);
    assert.match(result.stderr, message, line);
  }

  has(file) {
    return existsSync(join(this.directory, file));
  }

  read(file) {
    return this.has(file) ? readFileSync(join(this.directory, file), "utf8") : "";
  }

  write(file, text = "") {
    writeFileSync(join(this.directory, file), text, { mode: 0o755 });
  }

  close() {
    for (const entry of listProcesses().filter(({ carries }) => carries(`SCRATCH=${this.env.SCRATCH}`))) {
      try {
        process.kill(entry.pid, "SIGKILL");
      } catch {
        // It ended by itself meanwhile.
      }
    }
    rmSync(this.directory, { recursive: true, force: true, maxRetries: 3 });
  }

  #spawn(program, args, env) {
    const child = spawn(program, args, { cwd: this.directory, env: { ...this.env, ...env }, detached: true });
    const output = { stdout: "", stderr: "" };
    child.stdout.setEncoding("utf8").on("data", (text) => (output.stdout += text));
    child.stderr.setEncoding("utf8").on("data", (text) => (output.stderr += text));
    return {
      pid: child.pid,
      output,
      kill: (signal) => child.kill(signal),
      type: (text) => child.stdin.write(text),
      prints: (pattern) =>
        until(
          () => pattern.exec(output.stdout),
          () => `${pattern} in ${JSON.stringify(output)}`,
        ),
      done: new Promise((resolve, reject) => {
        child.on("error", reject);
        child.on("close", (code, signal) => resolve({ code, signal, ...output }));
      }),
    };
  }
}

/** A shell that lasts as long as the test. */
export function shellFor(t, endpoints) {
  const shell = new Shell(endpoints);
  t.after(() => shell.close());
  return shell;
}

/** A lock as REST shows it; undefined if there is none. */
export async function lockAt(endpoint, name) {
  const response = await fetch(`http://${endpoint}/v1/locks/${encodeURIComponent(name)}`);
  const body = await response.json();
  return response.ok ? body : undefined;
}
