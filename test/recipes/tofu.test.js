import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { describe, test } from "node:test";
import { until } from "../cli/support/shell.js";
import { skipWithout } from "../support/keys.js";
import { blocks, exits, siteFor } from "./support/recipes.js";

const LOCK = "tofu/production";
const [APPLY] = blocks("OpenTofu or Terraform", "sh");

const configuration = (port) => `
terraform {
  backend "http" {
    address = "http://127.0.0.1:${port}/"
  }
}

variable "release" {}

resource "terraform_data" "first" {}

resource "terraform_data" "second" {
  triggers_replace = [terraform_data.first.id, var.release]
  provisioner "local-exec" {
    command = "./second.sh"
  }
}

resource "terraform_data" "third" {
  triggers_replace = terraform_data.second.id
  provisioner "local-exec" {
    command = "./third.sh"
  }
}
`;

/** It has no locking, so only Cleat keeps applies apart. A write is answered once `mayWrite` has resolved. */
async function backendFor(t) {
  const backend = { state: "", writesBegun: 0, mayWrite: undefined };
  const server = createServer(async (request, response) => {
    if (request.method === "GET") return response.writeHead(backend.state ? 200 : 404).end(backend.state);
    const state = Buffer.concat(await request.toArray()).toString();
    backend.writesBegun++;
    await backend.mayWrite;
    backend.state = state;
    return response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return Object.assign(backend, { port: server.address().port });
}

async function projectFor(t) {
  const [site, backend] = [await siteFor(t, "second", "third"), await backendFor(t)];
  site.write("main.tf", configuration(backend.port));
  site.env.HOME = site.directory;
  await site.ok("tofu init -input=false");
  return { site, backend };
}

const release = (name, more) => ({ WHO: name, TF_VAR_release: name, ...more });

describe("OpenTofu", { skip: skipWithout("tofu"), concurrency: true }, () => {
  test("a second apply waits for the first, and starts from its state", async (t) => {
    const { site } = await projectFor(t);
    const first = site.start(APPLY, release("a", { PAUSE: "second" }));
    await site.logs("a second");
    const second = site.start(APPLY, release("b"));
    await site.queues(LOCK);
    site.resume("a");

    assert.match((await exits(first, 0)).stdout, /3 added, 0 changed, 0 destroyed/);
    assert.match((await exits(second, 0)).stdout, /2 added, 0 changed, 2 destroyed/);
    assert.deepEqual(site.log, ["a second", "a third", "b second", "b third"]);
  });

  const INTERRUPTS = {
    "a SIGINT to cleat run": { start: "start", interrupt: (apply) => apply.kill("SIGINT") },
    "Ctrl-C": { start: "startOnTerminal", interrupt: (apply) => apply.type("\x03"), skip: skipWithout("python3") },
  };
  for (const [name, { start, interrupt, skip }] of Object.entries(INTERRUPTS)) {
    test(`${name} arrives once, and the lock is kept until the state is saved`, { skip }, async (t) => {
      const { site, backend } = await projectFor(t);
      Object.assign(site.env, release("a", { PAUSE: "second" }));
      let allowWrites;
      backend.mayWrite = new Promise((resolve) => (allowWrites = resolve));
      const apply = site[start](`exec ${APPLY}`);
      await site.logs("a second");
      interrupt(apply);

      // It cannot finish stopping, so it is there to hear a second interrupt.
      await apply.prints(/Interrupt received/);
      await until(() => backend.writesBegun > 0);
      await site.ok(`! cleat acquire ${LOCK}`);
      allowWrites();

      const { stdout, stderr } = await exits(apply, 1);
      assert.doesNotMatch(stdout + stderr, /Two interrupts/);
      const saved = JSON.parse(backend.state).resources.map((resource) => resource.name);
      assert.deepEqual(saved, ["first", "second"]);
      assert.deepEqual(await site.endings(LOCK), ["released failed"]);
    });
  }
});
