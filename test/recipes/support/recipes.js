// The code blocks of docs/recipes.md, and a node and a directory to run them in.
import assert from "node:assert/strict";
import { startNode } from "cleat/server";
import { listProcesses } from "../../../dist/cli/supervise/process-table.js";
import { lockAt, Shell, until } from "../../cli/support/shell.js";
import { request } from "../../support/cluster.js";
import { blocksOf } from "../../support/manual.js";

export const blocks = blocksOf("recipes.md");

export const [ROLL_OUT, DEPLOY] = blocks("A deploy that rolls back", "sh", "sh");

/** Logs that WHO ran it. If PAUSE names it, it waits to be resumed. If FAIL names it, it exits 1. */
const standIn = (name) => `#!/bin/sh
echo "$WHO ${name}" >> log
if [ "$PAUSE" = ${name} ]; then
  until [ -e "resume-$WHO" ]; do sleep 0.05; done
fi
[ "$FAIL" != ${name} ]
`;

class Site extends Shell {
  constructor(endpoint) {
    super(endpoint);
    this.endpoint = endpoint;
  }

  /** Which stand-ins have started, in order, as "WHO NAME". */
  get log() {
    return this.read("log").split("\n").filter(Boolean);
  }

  logs(line) {
    return until(
      () => this.log.includes(line),
      () => `"${line}" in ${JSON.stringify(this.log)}`,
    );
  }

  resume(who) {
    this.write(`resume-${who}`);
  }

  lock(name) {
    return lockAt(this.endpoint, name);
  }

  queues(name, count = 1) {
    return until(
      async () => (await this.lock(name))?.waiters.length === count,
      () => `${count} waiting for ${name}`,
    );
  }

  /** How the lock's grants ended, oldest first, as "END RESULT". */
  async endings(name) {
    const { history } = await this.#rest(name, "history");
    return history.map(({ end, result }) => `${end} ${result}`).reverse();
  }

  forceRelease(name) {
    return this.#rest(name, "release", { force: true });
  }

  /** Signals all that was started here with this WHO, as the death or the pause of its host would. */
  signalHost(who, signal) {
    const isOfHost = ({ carries }) => carries(`SCRATCH=${this.env.SCRATCH}`) && carries(`WHO=${who}`);
    for (const { pid } of listProcesses().filter(isOfHost)) send(pid, signal);
  }

  async #rest(name, command, body) {
    const reply = await request(`http://${this.endpoint}/v1/locks/${encodeURIComponent(name)}/${command}`, { body });
    assert.equal(reply.status, 200, reply.text);
    return reply.body;
  }
}

export function send(pid, signal) {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}

/** A node of the test's own, since the recipes fix their locks' names, and a `NAME.sh` for each of the stand-ins. */
export async function siteFor(t, ...standIns) {
  const node = await startNode({ port: 0 });
  const site = new Site(node.endpoint);
  t.after(() => {
    site.close();
    return node.close();
  });
  for (const name of standIns) site.write(`${name}.sh`, standIn(name));
  return site;
}

export async function deploySiteFor(t) {
  const site = await siteFor(t, "deploy", "roll-back", "smoke-test");
  site.write("roll-out.sh", ROLL_OUT);
  return site;
}

/** Waits for something that was started, which must exit with this code. */
export async function exits(started, code) {
  const result = await started.done;
  assert.equal(result.code, code, result.stdout + result.stderr);
  return result;
}
