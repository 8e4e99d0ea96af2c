// Shows that the scenarios can fail: each client's renewal is broken in a scratch copy, in two ways.
import assert from "node:assert/strict";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { startCluster, temporaryDirectory } from "../support/cluster.js";
import holding, { CUT_OFF, RENEWS } from "./scenarios/holding.js";
import { LANGUAGES, prepareLanguages, ROOT } from "./support/languages.js";
import { playAlone, startDriver } from "./support/stage.js";

const BUGS = [
  {
    name: "never renews",
    scenario: RENEWS,
    caughtAs: /the client still holds the lock/,
    node: ["dist/session/lease.js", "renewNow() {", `renewNow() { if (this.status === "open") return;`],
    python: ["clients/python/cleat/_keeper.py", "self._renewing.run_within(hold.renewal_in())", "pass"],
    go: ["clients/go/locks.go", "go l.keeper.run(l.open)", ""],
  },
  {
    name: "takes a renewal for done when it is sent",
    scenario: CUT_OFF,
    caughtAs: /the client (?:still believes|believed) in its grant/,
    node: [
      "dist/session/lease.js",
      "#check() {",
      `#check() { const { clock } = this.#session;
        this.#deadline.extend({ createdAt: clock.now(), createdBoot: clock.boot(), createdTime: clock.wall() }, this.ttlMs);`,
    ],
    python: [
      "clients/python/cleat/_keeper.py",
      "answers: SimpleQueue[bool] = SimpleQueue()",
      "answers = SimpleQueue(); holds[0].deadline.__init__(moment(), 3000)",
    ],
    go: [
      "clients/go/keeper.go",
      "answers := make(chan bool, 1)",
      `answers := make(chan bool, 1); grants[0].mutex.Lock(); grants[0].deadline.sent = thisMoment(); grants[0].mutex.Unlock()`,
    ],
  },
];

const COPIED = { node: ["package.json", "dist", "proto"], python: ["clients/python/cleat"], go: ["clients/go"] };

function plant(family, [file, find, replace]) {
  const root = temporaryDirectory();
  for (const part of ["test/conformance/drivers", ...COPIED[family]]) {
    cpSync(join(ROOT, part), join(root, part), { recursive: true });
  }
  symlinkSync(join(ROOT, "node_modules"), join(root, "node_modules"));
  const parts = readFileSync(join(root, file), "utf8").split(find);
  assert.equal(parts.length, 2, `${file} should have \`${find}\` once`);
  writeFileSync(join(root, file), parts.join(replace));
  return root;
}

let cluster;
before(async () => (cluster = await startCluster({ nodes: 1 })));
after(() => cluster?.close());

for (const bug of BUGS) {
  describe(`a client that ${bug.name} is caught`, { concurrency: true }, () => {
    for (const language of LANGUAGES) {
      test(language.name, { skip: language.skip }, async (t) => {
        const [family] = language.name.split("-");
        const [broken] = await prepareLanguages([language], plant(family, bug[family]));
        const playing = playAlone(t, holding[bug.scenario], { ...broken, driver: startDriver(t, broken) }, cluster);
        await assert.rejects(playing, { code: "ERR_ASSERTION", message: bug.caughtAs });
      });
    }
  });
}
