// Runs the examples of the README and of the clients' pages, as they are written. The work that each calls is ours:
// it asks the cluster whether the fence that it was given is live.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import typescript from "typescript";
import { PYTHON, pythonEnvironment, ROOT, skipWithoutGo, skipWithoutPython } from "../conformance/support/languages.js";
import { CLEAT, startCluster, temporaryDirectory } from "../support/cluster.js";
import { succeed } from "./support/programs.js";

let cluster;
before(async () => (cluster = await startCluster({ nodes: 1 })));
after(() => cluster?.close());

/** A page's code blocks in one language, with this cluster's endpoint for those of the example. */
function blocks(page, language) {
  const found = readFileSync(join(ROOT, page), "utf8").matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\`$`, "gms"));
  return [...found].map(([, text]) => text.replaceAll(/10\.0\.0\.\d:7777/g, cluster.endpoints[0]));
}

async function expectHeldDuring(command, { cwd, env } = {}) {
  const CHECK = `${cluster.nodes[0].url}/v1/locks/invoices/check?fence=`;
  const output = await succeed(command, { cwd, env: { ...cluster.env, CHECK, ...env } });
  const { live, holder } = JSON.parse(output);
  assert.equal(live, true);
  const [last] = (await cluster.nodes[0].request("/v1/locks/invoices/history")).body.history;
  assert.deepEqual([last.fence, last.end], [holder.fence, "released"]);
}

const NODE_WORK = `async function writeInvoices({ fence }) {
  console.log(await (await fetch(process.env.CHECK + fence)).text());
}`;

test("the README's shell example holds its lock", async () => {
  const cwd = temporaryDirectory();
  symlinkSync(CLEAT, join(cwd, "cleat"));
  const work = `#!/usr/bin/env node\n${NODE_WORK}\nwriteInvoices({ fence: process.env.CLEAT_FENCE });`;
  writeFileSync(join(cwd, "write-invoices"), work, { mode: 0o755 });
  const env = { PATH: `${cwd}:${process.env.PATH}` };
  await expectHeldDuring(["sh", "-ec", blocks("README.md", "sh")[0]], { cwd, env });
});

test("the README's TypeScript example holds its lock", async () => {
  const compilerOptions = { target: "es2022", module: "esnext" };
  const { outputText } = typescript.transpileModule(blocks("README.md", "ts")[0], { compilerOptions });
  await expectHeldDuring([process.execPath, "--input-type=module", "-e", outputText + NODE_WORK], { cwd: ROOT });
});

const PYTHON_WORK = `
import asyncio, http.client, os, urllib.parse
def write_invoices(fence, stop=None):
    url = urllib.parse.urlsplit(os.environ["CHECK"] + str(fence))
    connection = http.client.HTTPConnection(url.netloc)
    connection.request("GET", f"{url.path}?{url.query}")
    print(connection.getresponse().read().decode())
    return asyncio.sleep(0) if stop is None else stop.is_set()
`;

for (const page of ["README.md", "docs/python.md"]) {
  test(`the Python examples of ${page} hold their lock`, { skip: skipWithoutPython }, async () => {
    const examples = blocks(page, "python");
    assert.ok(examples.length > 0);
    for (const example of examples) {
      const script = PYTHON_WORK + example + (example.includes("async def main") ? "asyncio.run(main())" : "");
      await expectHeldDuring([PYTHON, "-c", script], { env: pythonEnvironment() });
    }
  });
}

const goProgram = (example) => `package main
import ("context"; "fmt"; "io"; "net/http"; "os"; "time"; "cleat")
var _ time.Duration
func run(ctx context.Context) error {\n${example}}
func writeInvoices(ctx context.Context, fence int64) error {
  response, err := http.Get(fmt.Sprint(os.Getenv("CHECK"), fence))
  if err == nil { _, err = io.Copy(os.Stdout, response.Body) }
  return err
}
func main() { if err := run(context.Background()); err != nil { panic(err) } }`;

for (const page of ["README.md", "docs/go.md"]) {
  test(`the Go example of ${page} holds its lock`, { skip: skipWithoutGo }, async () => {
    const parent = temporaryDirectory();
    const cwd = join(parent, "application");
    mkdirSync(cwd);
    symlinkSync(ROOT, join(parent, "cleat"));
    writeFileSync(join(cwd, "main.go"), goProgram(blocks(page, "go")[0]));
    await succeed(["sh", "-ec", `go mod init application; ${blocks("docs/go.md", "sh")[0]}`], { cwd });
    await expectHeldDuring(["go", "run", "."], { cwd });
  });
}
