import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { quote } from "../cli/support/shell.js";
import { blocks, exits, siteFor } from "./support/recipes.js";

const [CRONTAB, LIST_JOBS] = blocks("A cron job on one of many hosts", "crontab", "sh");
const SETTINGS = Object.fromEntries([...CRONTAB.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]));
/** As cron reads them: what follows the five fields, up to the first bare %. */
const COMMANDS = [...CRONTAB.matchAll(/^(?:[\d*/,-]+ +){5}(.*)$/gm)].map(([, text]) =>
  text.split(/(?<!\\)%/)[0].replaceAll("\\%", "%"),
);
/** A zone in which it is about noon, so that no day or month ends during a test. */
const TZ = `Etc/GMT${new Date().getUTCHours() < 12 ? "" : "+"}${new Date().getUTCHours() - 12}`;

/** `fire` starts a job's line with cron's bare environment. The scratch `bin` stands for /usr/local/bin. */
async function cronFor(t, job) {
  const site = await siteFor(t, job);
  const bin = join(site.directory, "bin");
  symlinkSync(process.execPath, join(bin, "node"));
  assert.ok(SETTINGS.CLEAT_ENDPOINTS);
  const PATH = (SETTINGS.PATH ?? "/usr/bin:/bin").replace("/usr/local/bin", bin);
  const common = { PATH, TZ, HOME: site.directory, CLEAT_ENDPOINTS: site.endpoint, SCRATCH: site.env.SCRATCH };
  const command = COMMANDS.find((text) => text.includes(`cron/${job} `));
  const fire = (WHO, more) => {
    const variables = Object.entries({ ...common, WHO, ...more }).map((pair) => quote(pair.join("=")));
    return site.start(`exec env -i ${variables.join(" ")} /bin/sh -c ${quote(command)}`);
  };
  return { site, fire };
}

async function sendsNoMail(started) {
  const { stdout, stderr } = await exits(started, 0);
  assert.equal(stdout + stderr, "");
}

describe("the crontab", { concurrency: 2 }, () => {
  test("one host runs the report, and neither its rival nor a late host sends mail", async (t) => {
    const { site, fire } = await cronFor(t, "report");
    await Promise.all([fire("a"), fire("b")].map(sendsNoMail));
    await sendsNoMail(fire("late"));

    assert.match(site.log.join(), /^[ab] report$/);
    assert.match(await site.ok(LIST_JOBS), /^cron\/report .* ok /m);
  });

  test("a report that failed is not run again, and a freeze is not passed over in silence", async (t) => {
    const { site, fire } = await cronFor(t, "report");
    await site.ok("cleat freeze cron/");
    assert.match((await exits(fire("frozen"), 75)).stderr, /nobody ran the job/);
    await site.ok("cleat thaw cron/");

    await exits(fire("a", { FAIL: "report" }), 1);
    await sendsNoMail(fire("b"));
    assert.deepEqual(site.log, ["a report"]);
  });

  test("one standby takes over a backup that fails", async (t) => {
    const { site, fire } = await cronFor(t, "backup");
    const first = fire("a", { PAUSE: "backup", FAIL: "backup" });
    await site.logs("a backup");
    const standbys = [fire("b"), fire("c")];
    await site.queues("cron/backup", 2);
    site.resume("a");

    await exits(first, 1);
    await Promise.all(standbys.map(sendsNoMail));
    assert.match(site.log.join(), /^a backup,[bc] backup$/);
  });

  test("the month survives cron's reading of %, and its invoices are written once", async (t) => {
    const { site, fire } = await cronFor(t, "invoices");
    await sendsNoMail(fire("a"));
    await sendsNoMail(fire("b"));

    assert.deepEqual(site.log, ["a invoices"]);
    assert.equal(String((await site.lock("cron/invoices")).serial), await site.ok("date +%Y%m", { TZ }));
  });

  test("a sync is skipped while another is still going", async (t) => {
    const { site, fire } = await cronFor(t, "sync");
    const slow = fire("a", { PAUSE: "sync" });
    await site.logs("a sync");
    await sendsNoMail(fire("b"));
    site.resume("a");

    await sendsNoMail(slow);
    assert.deepEqual(site.log, ["a sync"]);
  });
});
