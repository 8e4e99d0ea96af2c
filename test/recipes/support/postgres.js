// A PostgreSQL server of the test file's own.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { eventually, freePort, temporaryDirectory } from "../../support/cluster.js";
import { skipWithout } from "../../support/keys.js";

const run = promisify(execFile);

/** Debian keeps the server's programs off the PATH. */
const DEBIAN = "/usr/lib/postgresql";
const directories = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, "bin")) : [];
const program = (name) => join(directories.findLast((bin) => existsSync(join(bin, "initdb"))) ?? "", name);

/** It refuses to run as root. */
const NOBODY = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;

export const skip = skipWithout(program("initdb")) || skipWithout("psql");

/** Resolves to the variables that lead `psql` to it, and a function that stops it. */
export async function startPostgres() {
  const directory = temporaryDirectory();
  if (NOBODY) chownSync(directory, NOBODY.uid, NOBODY.gid);
  const options = { cwd: directory, ...NOBODY };
  await run(program("initdb"), ["-D", "data", "-U", "test", "--auth=trust", "--no-sync", "--no-locale"], options);

  const port = String(await freePort());
  const args = ["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"];
  const server = spawn(program("postgres"), args, { ...options, stdio: "ignore" });
  const exited = once(server, "exit");
  const kill = () => server.kill("SIGQUIT");
  process.on("exit", kill);
  await eventually(() => run(program("pg_isready"), ["-h", "127.0.0.1", "-p", port]));
  return {
    env: { PGHOST: "127.0.0.1", PGPORT: port, PGUSER: "test", PSQLRC: "/dev/null" },
    async stop() {
      kill();
      await exited;
    },
  };
}
