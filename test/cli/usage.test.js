// What the command line does before it has a cluster.
import assert from "node:assert/strict";
import { createPublicKey } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { after, test } from "node:test";
import { SUBCOMMANDS } from "../../dist/cli/command-table.js";
import { Shell } from "./support/shell.js";

let connections = 0;
const listener = createServer((socket) => {
  connections++;
  socket.destroy();
});
await new Promise((resolve) => listener.listen(0, "127.0.0.1", resolve));
const shell = new Shell(`127.0.0.1:${listener.address().port}`);
after(() => {
  shell.close();
  listener.close();
});

test("--help lists every command, and each has help with examples", async () => {
  const overview = await shell.ok("cleat --help");
  for (const name of Object.keys(SUBCOMMANDS)) {
    assert.match(overview, new RegExp(`^  ${name} `, "m"));
    assert.match(await shell.ok(`cleat ${name} --help`), new RegExp(`Examples?:[^]*cleat ${name}`), name);
  }
  assert.match(await shell.ok("droneblaster locks help acquire"), /wait +How long to queue/);
});

test("--version prints the package's version", async () => {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  assert.equal(await shell.ok("cleat --version"), version);
});

test("with no words, the help goes to standard error", async () => {
  const { code, stdout, stderr } = await shell.run("cleat");
  assert.deepEqual([code, stdout], [2, ""]);
  assert.match(stderr, /^Usage: cleat/);
});

test("bad usage gets one line and exit code 2, and nothing is sent", async () => {
  const cases = {
    "aquire db": /no command "aquire". Did you mean acquire\?/,
    constructor: /no command "constructor"/,
    acquire: /needs a lock's name/,
    "acquire ''": /name must not be empty/,
    "acquire a b": /names=b,c/,
    "acquire db wiat=5s": /no key "wiat". Did you mean wait\?/,
    "acquire db wait=soon": /wait must be a duration/,
    "acquire db --wait": /--wait needs a value/,
    "acquire db wait=1 wait=2": /given twice/,
    "acquire db -x": /no flag -x/,
    "acquire db --key missing.key": /Cannot read the file of --key/,
    "acquire db --endpoints ''": /--endpoints needs a value/,
    "create db resource=3": /Did you mean resources\?.*var\.resource=/,
    "create db acquired=maybe": /true or false/,
    "context db fence=1 token=abc": /read-only/,
    "release db": /needs the token/,
    "watch db prefx=a": /Did you mean prefix\?/,
    "status n1": /Too many words/,
    "member ad n4": /Did you mean add\?/,
    "member add n4": /needs ID and ADDRESS/,
    "run db ./job.sh": /after --/,
    "run db --": /after --/,
    "run -- true": /needs a lock's name/,
    "run db grce=1s -- true": /Did you mean grace\?/,
    "run db ttl=forever -- true": /ttl must be a duration/,
    "run db ttl=4s grace=3s -- true": /at most half of ttl/,
    "once db -- true": /once needs ttl/,
    keygen: /needs a file/,
    token: /needs a private key/,
  };
  for (const [words, message] of Object.entries(cases)) await shell.fails(`cleat ${words}`, 2, message);
  assert.equal(connections, 0);
});

test("an error does not pass control characters to the terminal", async () => {
  await shell.fails('cleat acquire db "$WORD"', 2, /-\\u001b\[2J\\u202e/, { WORD: "-\x1b[2J\u202e" });
});

test("keygen writes a matching pair, with the private key for its owner alone", async () => {
  assert.equal(await shell.ok("umask 0; cleat keygen admin.key"), "admin.key.pub");
  assert.equal(statSync(join(shell.directory, "admin.key")).mode & 0o777, 0o600);
  const derived = createPublicKey(shell.read("admin.key")).export({ type: "spki", format: "pem" });
  assert.equal(shell.read("admin.key.pub"), derived);
});

test("keygen overwrites neither file, and leaves no half of a pair", async () => {
  shell.write("one", "precious");
  shell.write("two.pub", "precious");
  await shell.fails("cleat keygen one", 2, /one exists already/);
  await shell.fails("cleat keygen two", 2, /two\.pub exists already/);
  assert.deepEqual([shell.read("one"), shell.read("two.pub")], ["precious", "precious"]);
  assert.deepEqual([shell.has("one.pub"), shell.has("two")], [false, false]);
});
