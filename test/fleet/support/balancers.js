// Debian's HAProxy and nginx, run on the examples in deploy/ with nothing changed but addresses and paths.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { eventually, freePort, temporaryDirectory } from "../../support/cluster.js";

const COMMANDS = {
  haproxy: (file) => ["/usr/sbin/haproxy", "-db", "-f", file],
  nginx: (file, directory) => {
    const globals = `daemon off; master_process off; pid ${join(directory, "pid")};`;
    return ["/usr/sbin/nginx", "-e", "stderr", "-p", directory, "-c", file, "-g", globals];
  },
};

export const example = (name) => readFileSync(new URL(`../../../deploy/${name}`, import.meta.url), "utf8");

/** Resolves with its endpoint once it listens. */
export async function startBalancer(t, program, text, { nodes, tls }) {
  const [port, directory] = [await freePort(), temporaryDirectory()];
  const file = join(directory, "balancer.conf");
  const scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${directory};`);
  const config = text
    .replace(/10\.0\.0\.(\d):7777/g, (_, number) => nodes[number - 1].endpoint)
    .replace(/(bind :|listen )7777/, (_, words) => `${words.replace(":", "")}127.0.0.1:${port}`)
    .replace("/etc/cleat/tls.crt", tls?.certFile)
    .replace("/etc/cleat/tls.key", tls?.keyFile)
    .replace(/^http \{/m, `http { ${scratch.join(" ")}`);
  writeFileSync(file, config);
  const [command, ...args] = COMMANDS[program](file, directory);
  const child = spawn(command, args, { stdio: ["ignore", "ignore", "pipe"] });
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  t.after(kill);
  let said = "";
  child.stderr.on("data", (bytes) => (said += bytes));
  await eventually(async () => {
    if (child.exitCode !== null) return true;
    const probe = connect(port, "127.0.0.1");
    return once(probe, "connect").finally(() => probe.destroy());
  });
  if (child.exitCode !== null) throw new Error(`${program} has ended: ${said}`);
  return `127.0.0.1:${port}`;
}
