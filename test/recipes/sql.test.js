import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { quote, until } from "../cli/support/shell.js";
import { skip, startPostgres } from "./support/postgres.js";
import { blocks, exits, siteFor } from "./support/recipes.js";

const [SCHEMA, WRITE] = blocks("Check the fence in SQL", "sql", "sh");

const WRITE_INVOICES = String.raw`
\set who ${"`echo $WHO`"}
\set seconds ${"`echo ${BUSY_SECONDS:-0}`"}
INSERT INTO invoices (author, fence) VALUES (:'who', :fence);
\! ./wrote.sh
SELECT pg_sleep(:seconds);
`;

describe("the fence in PostgreSQL", { skip, concurrency: true }, () => {
  let postgres;
  before(async () => (postgres = await startPostgres()));
  after(() => postgres?.stop());

  async function databaseFor(t, name) {
    const site = await siteFor(t, "wrote");
    Object.assign(site.env, postgres.env, { PGDATABASE: name });
    const query = (sql) => site.ok(`psql -At -c ${quote(sql)}`);
    await site.ok(`psql -d postgres -c "CREATE DATABASE ${name}"`);
    await query(`${SCHEMA} CREATE TABLE invoices (id serial, author text, fence bigint);`);
    site.write("write-invoices.sql", WRITE_INVOICES);
    return { site, query, authors: () => query("SELECT string_agg(author, ' ' ORDER BY id) FROM invoices") };
  }

  /** The cluster gives up on a paused host after its ttl. Force spares the test that wait. */
  async function pauseHost(site, who) {
    site.signalHost(who, "SIGSTOP");
    await site.forceRelease("invoices");
  }

  test("a write with an older fence is refused, and the same fence may write again", async (t) => {
    const { site, query, authors } = await databaseFor(t, "stale");
    await site.ok(WRITE, { WHO: "a" });
    await site.ok(WRITE, { WHO: "b" });
    const [older, newer] = (await query("SELECT fence FROM invoices ORDER BY id")).split("\n");

    // This is what is left to do for a holder that was paused before its transaction.
    const command = WRITE.slice(WRITE.indexOf(" -- ") + 4);
    const { stderr } = await exits(site.start(command, { WHO: "a", CLEAT_FENCE: older }), 3);
    assert.match(stderr, new RegExp(`The fence ${older} of invoices is stale`));
    await site.ok(command, { WHO: "b", CLEAT_FENCE: newer });
    assert.equal(await authors(), "a b b");
  });

  test("a holder that is paused inside its transaction is undone, and its successor goes on", async (t) => {
    const { site, query, authors } = await databaseFor(t, "paused");
    const paused = site.start(WRITE, { WHO: "a", PAUSE: "wrote" });
    await site.logs("a wrote");
    await pauseHost(site, "a");

    await site.ok(WRITE, { WHO: "b" });
    const open = "SELECT count(*) FROM pg_stat_activity WHERE datname = 'paused' AND state = 'idle in transaction'";
    assert.equal(await query(open), "0");
    site.resume("a");
    site.signalHost("a", "SIGCONT");
    assert.notEqual((await paused.done).code, 0);
    assert.equal(await authors(), "b");
  });

  test("behind a holder that is paused in the middle of a statement, the successor fails and does not hang", async (t) => {
    const { site, query, authors } = await databaseFor(t, "busy");
    site.start(WRITE, { WHO: "a", BUSY_SECONDS: "60" });
    const sleeping = "SELECT pid FROM pg_stat_activity WHERE datname = 'busy' AND wait_event = 'PgSleep'";
    await site.logs("a wrote");
    await until(() => query(sleeping));
    await pauseHost(site, "a");

    assert.match((await exits(site.start(WRITE, { WHO: "b" }), 3)).stderr, /lock timeout/);
    assert.equal(await authors(), "");
  });
});
