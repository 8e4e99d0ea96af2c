// What every interface promises, checked through a follower of a real cluster.
import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { ERROR_CODES } from "../../dist/protocol/errors.js";
import { eventually, startCluster } from "../support/cluster.js";
import { commandLine, library, rest, unary } from "./transports.js";

let cluster;
before(async () => (cluster = await startCluster()));
after(() => cluster.close());

for (const [transport, open] of Object.entries({ rest, unary, library, commandLine })) {
  describe(transport, { concurrency: 2 }, () => {
    let subject;
    let other;
    let count = 0;
    before(async () => {
      const [first, second] = await cluster.followers();
      [subject, other] = [open(first), rest(second)];
    });
    after(() => subject.close());

    /** A lock of its own. `run` uses the interface under test; `aside` is another caller, on another node. */
    function lock() {
      const name = `${transport}/${count++} é%`;
      const run = (command, keys) => subject.call(command, { name, ...keys });
      const aside = (command, keys) => other.call(command, { name, ...keys });
      return {
        name,
        run,
        aside,
        values: async (...names) => (await aside("context", { get_values: names })).context,
        refused: (code, command, keys, message = /./) =>
          assert.rejects(run(command, keys), (error) => {
            if (error.exit !== undefined) assert.equal(error.exit, ERROR_CODES[code].exit, error.message);
            if (error.exit === undefined || error.code !== undefined) assert.equal(error.code, code, error.message);
            assert.match(error.message, message);
            return true;
          }),
        /** Resolves once the request is in the queue. */
        async queue(keys, through = run) {
          const before = (await aside("show")).waiter_count;
          const outcome = through("acquire", { wait: "5m", ...keys }).catch((error) => error);
          await eventually(async () => (await aside("show")).waiter_count > before);
          return { outcome };
        },
      };
    }

    test("a grant excludes others until its own token releases it, and fences rise", async () => {
      const { name, run, aside, refused } = lock();
      const first = await run("acquire", { owner: "deploy@db1", note: "schema 42" });
      const { id, token, fence, names, owner, note, mode, resources, slots, expires_at, previous } = first;
      assert.deepEqual(
        { names, owner, note, mode, resources, slots, expires_at, previous },
        {
          names: [name],
          owner: "deploy@db1",
          note: "schema 42",
          mode: "exclusive",
          resources: 1,
          slots: [0],
          expires_at: null,
          previous: null,
        },
      );
      assert.match(token, /^[0-9a-f]{32}$/);
      await refused("busy", "acquire", {}, /held by deploy@db1 \(fence \d+/);
      await refused("bad_token", "release", { token: "0".repeat(32) });
      for (const proof of [{ token }, { id }, { fence }]) assert.equal((await run("check", proof)).live, true);

      assert.equal((await run("release", { token })).released, true);
      assert.equal((await run("check", { fence })).live, false);
      await refused("bad_token", "release", { token });
      assert.equal((await run("release", { token, if_held: true })).released, false);
      const second = await aside("acquire");
      assert.ok(second.fence > fence);
      assert.deepEqual(second.previous, {
        end: "released",
        owner: "deploy@db1",
        fence,
        claim: null,
        result: null,
        detail: null,
      });
    });

    test("waiters are served in order, and one whose wait passes holds nothing", async () => {
      const { run, aside, refused, queue } = lock();
      const holder = await aside("acquire", { owner: "holder" });
      await refused("timeout", "acquire", { wait: "50ms" }, /held by holder/);
      const first = await queue({ owner: "first" });
      const second = await queue({ owner: "second" }, aside);
      assert.deepEqual(
        (await run("show")).waiters.map(({ owner }) => owner),
        ["first", "second"],
      );

      await aside("release", { token: holder.token });
      const granted = await first.outcome;
      assert.equal(granted.expires_at, null);
      assert.equal((await aside("show")).waiter_count, 1);
      await aside("release", { token: granted.token });
      assert.ok((await second.outcome).fence > granted.fence);
    });

    test("a ttl ends a grant, a renewal never shortens one, and the next holder hears of the expiry", async () => {
      const { run, aside, refused, values } = lock();
      const long = await run("acquire", { ttl: "1h" });
      assert.ok((await run("renew", { token: long.token, ttl: "1s" })).remaining_ms > 3_000_000);
      const renewed = await run("renew", { token: long.token, ttl: "3h" });
      assert.ok(Date.parse(renewed.expires_at) - Date.parse(long.expires_at) > 7_000_000);
      await aside("release", { token: long.token });

      const short = await aside("acquire", { ttl: "100ms", owner: "crashed" });
      const next = await run("acquire", { wait: "1m" });
      assert.deepEqual([next.previous.end, next.previous.owner], ["expired", "crashed"]);
      assert.deepEqual(await values("last_end", "last_owner"), { last_end: "expired", last_owner: long.owner });
      await refused("bad_token", "renew", { token: short.token });
      assert.deepEqual(
        (await run("history")).history.map(({ end }) => end),
        ["expired", "released"],
      );
    });

    test("until is a wall-clock deadline", async () => {
      const { run, refused } = lock();
      await refused("invalid", "acquire", { until: "2020-01-01T00:00:00Z" }, /future/);
      const until = new Date(Date.now() + 3_600_000).toISOString();
      assert.equal((await run("acquire", { until })).expires_at, until);
    });

    test("a lock is created once, and after a delete refuses waiters and acquires until created again", async () => {
      const { run, aside, refused, queue } = lock();
      assert.equal((await run("exists")).exists, false);
      await refused("not_found", "show");
      const made = await run("create");
      assert.equal((await run("exists")).exists, true);
      await refused("exists", "create");
      const waiter = await queue({}, aside);

      await run("delete", { token: made.token });
      assert.equal((await waiter.outcome).code, "deleted");
      await refused("deleted", "acquire");
      assert.equal((await run("create", { acquired: false })).token, undefined);
      assert.ok((await aside("acquire")).fence > made.fence);
    });

    test("a holder sets context, which anyone reads; read-only variables refuse a write", async () => {
      const { run, aside, refused } = lock();
      const { token } = await run("create", { true_value: 7, context: { stage: "one & two" } });
      await refused("invalid", "context", { context: { stage: "x" } }, /token/);
      await refused("bad_token", "context", { token: "0".repeat(32), context: { stage: "x" } });
      if (transport !== "commandLine")
        await refused("invalid", "context", { token, context: { fence: 1 } }, /read-only/);
      await run("context", { token, context: { by: "ünï" } });
      assert.deepEqual((await run("context", { get_values: ["stage", "by", "true_value", "unset"] })).context, {
        stage: "one & two",
        by: "ünï",
        true_value: 7,
        unset: null,
      });
      assert.equal((await aside("exists")).value, 7);
    });

    test("a semaphore hands out slots, and small requests do not starve a large one", async () => {
      const { run, aside, refused, queue, values } = lock();
      await run("create", { resources: 4, acquired: false });
      await refused("invalid", "acquire", { resources: 5, wait: "1h" }, /never/);
      const one = await aside("acquire");
      const two = await run("acquire", { resources: 2 });
      assert.deepEqual([one.slots, two.slots], [[0], [1, 2]]);
      const large = await queue({ resources: 2 });
      await refused("busy", "acquire");

      await aside("release", { token: one.token });
      assert.deepEqual((await large.outcome).slots, [0, 3]);
      const woken = await queue({}, aside);
      await run("context", { token: two.token, resources: 5 });
      assert.deepEqual((await woken.outcome).slots, [4]);
      await run("context", { token: two.token, resources: 1 });
      assert.deepEqual(await values("available"), { available: 0 });
      assert.equal((await aside("show")).holder_count, 3);
    });

    test("readers enter together, a waiting writer is not starved, and a writer can downgrade", async () => {
      const { run, aside, refused, queue } = lock();
      const readers = [await run("acquire", { mode: "shared" }), await aside("acquire", { mode: "shared" })];
      const writer = await queue({}, aside);
      await refused("busy", "acquire", { mode: "shared" });
      const late = [await queue({ mode: "shared" }), await queue({ mode: "shared" }, aside)];

      for (const { token } of readers) await aside("release", { token });
      assert.equal((await run("downgrade", { token: (await writer.outcome).token })).mode, "shared");
      const [first, second] = await Promise.all(late.map(({ outcome }) => outcome));
      assert.equal(first.fence, second.fence);
      assert.equal((await aside("show")).holder_count, 3);
    });

    test("several locks are taken all or none, under one token", async () => {
      const [a, b] = [lock(), lock()];
      const holder = await b.aside("acquire");
      await a.refused("busy", "acquire", { names: [b.name] });
      assert.equal((await a.aside("exists")).exists, false);
      const both = await b.queue({ names: [a.name] });
      await b.aside("release", { token: holder.token });
      const { token, names } = await both.outcome;
      assert.deepEqual(names, [b.name, a.name]);
      await a.run("release", { token });
      assert.equal((await b.aside("show")).holder_count, 0);
    });

    test("an acquire that would close a cycle fails at once, and spells it out", async () => {
      const [a, b] = [lock(), lock()];
      const left = await a.aside("acquire", { owner: "left" });
      const right = await b.aside("acquire", { owner: "right" });
      const waiting = await b.queue({ owner: "left", holding: [left.token] }, b.aside);
      const cycle = new RegExp(`right waits for ${a.name}, held by left, who waits for ${b.name}, held by right`);
      await a.refused("deadlock", "acquire", { wait: "1h", owner: "right", holding: [right.token] }, cycle);
      await b.aside("release", { token: right.token });
      assert.equal((await waiting.outcome).owner, "left");
    });

    test("lock_delay keeps a lock shut after an expiry, which max_hold forces", async () => {
      const { run, aside, refused } = lock();
      await run("create", { acquired: false, lock_delay: "1h", max_hold: "100ms" });
      const { token } = await aside("acquire", { ttl: "1h" });
      await eventually(() =>
        aside("renew", { token }).then(
          () => false,
          ({ code }) => code === "bad_token",
        ),
      );
      await refused("busy", "acquire", {}, /lock_delay/);
    });

    test("an admin token frees resources oldest first, and alone may change an admin_only lock", async () => {
      const { run, aside, refused } = lock();
      const oldest = await run("create", { resources: 4, admin_only: true });
      const newer = await aside("acquire", { resources: 3 });
      await refused("denied", "context", { token: newer.token, resources: 5 });
      const replaced = (await run("admin", { get_token: true })).token;
      const { token } = await run("admin", { generate_token: true, get_token: true });
      await refused("bad_token", "release", { token: replaced });

      await run("release", { token, resources: 2 });
      assert.equal((await aside("check", { token: oldest.token })).live, false);
      assert.deepEqual((await aside("check", { token: newer.token })).holder.slots, [1, 2]);
      await refused("denied", "delete", { token: newer.token }, /admin_only/);
      await run("delete", { token });
      assert.equal((await aside("exists")).exists, false);
    });

    test("an admin lists, pauses, resumes, invalidates and forces", async () => {
      const { run, aside, refused, values } = lock();
      const { token } = await aside("acquire", { owner: "job", ttl: "1h" });
      await run("admin", { pause_token: token });
      const { tokens, commands } = await run("admin", { list_tokens: true, list_commands: true });
      assert.deepEqual(
        tokens.map((each) => [each.token, each.owner, each.state]),
        [[token, "job", "paused"]],
      );
      assert.ok(commands.includes("acquire"));
      await refused("token_paused", "release", { token });
      assert.equal((await aside("show")).holders[0].expires_at, null);

      await run("admin", { resume_token: token });
      assert.notEqual((await aside("show")).holders[0].expires_at, null);
      await run("admin", { invalidate_token: token });
      assert.deepEqual(await values("last_end", "last_owner"), { last_end: "invalidated", last_owner: null });

      await aside("admin", { pause_token: (await aside("acquire")).token });
      assert.equal((await run("release", { force: true })).released, true);
      await run("delete", { force: true });
      await refused("not_found", "context");
    });

    test("ls pages through a prefix in order, and shows no token", async () => {
      const prefix = `${lock().name}/`;
      const grants = await Promise.all(["c", "a", "b"].map((last) => other.call("acquire", { name: prefix + last })));
      const page = await subject.call("ls", { prefix, limit: 2 });
      const rest = await subject.call("ls", { prefix, after: page.next });
      assert.deepEqual(
        [...page.locks, ...rest.locks].map(({ name }) => name.slice(prefix.length)),
        ["a", "b", "c"],
      );
      assert.equal(rest.next, null);
      const shown = JSON.stringify([page, rest, await subject.call("show", { name: grants[0].name })]);
      assert.ok(grants.every(({ token }) => !shown.includes(token)));
    });

    test("bad input names the key and changes nothing", async () => {
      const { aside, refused } = lock();
      await refused("invalid", "acquire", { ttl: "soon" }, /ttl must be a duration/);
      await refused("invalid", "acquire", { resources: -1 }, /resources must be/);
      await refused("limit", "acquire", { note: "é".repeat(513) }, /note .* 1024 bytes/);
      // Protobuf has no way to send a key that it does not know.
      if (transport !== "unary") await refused("invalid", "acquire", { wiat: "1s" }, /Did you mean wait/);
      assert.equal((await aside("exists")).exists, false);
    });

    test("a result reaches the history, the next holder and the list of jobs", async () => {
      const { name, run, aside } = lock();
      await run("admin", { keep_history: 1 });
      await run("release", { token: (await aside("acquire", { owner: "good" })).token, result: "ok" });
      await run("release", { token: (await aside("acquire")).token, result: "failed", detail: "exit 7" });
      const { previous } = await run("acquire");
      assert.deepEqual([previous.end, previous.result, previous.detail], ["released", "failed", "exit 7"]);
      assert.deepEqual(
        (await run("history")).history.map(({ result, detail }) => [result, detail]),
        [["failed", "exit 7"]],
      );
      const [job] = (await subject.call("jobs", { prefix: name })).jobs;
      assert.deepEqual([job.last_run.detail, job.last_success.owner, job.running.names], ["exit 7", "good", [name]]);
    });

    test("a priority goes first, a newer waiter supersedes an older, and a serial only rises", async () => {
      const { run, aside, refused, queue } = lock();
      const holder = await run("acquire", { serial: 10, retry: true });
      const older = await queue({ serial: 11, supersede: true });
      const newer = aside("acquire", { serial: 12, supersede: true, wait: "5m" });
      assert.match((await older.outcome).message, /gave way to serial 12/);
      const again = await queue({ serial: 10, priority: 1 });
      assert.deepEqual(
        (await run("show")).waiters.map(({ serial, priority }) => [serial, priority]),
        [
          [10, 1],
          [12, 0],
        ],
      );
      await aside("release", { token: holder.token, result: "failed" });
      await aside("release", { token: (await again.outcome).token });
      await aside("release", { token: (await newer).token });
      await refused("superseded", "acquire", { serial: 11 }, /with serial 12/);
      await run("admin", { set_serial: 0 });
      assert.equal((await run("acquire", { serial: 1 })).serial, 1);
    });

    test("whoever gives a public name holds its one grant, also when two wait under it", async () => {
      const { run, aside, refused, queue } = lock();
      const { token } = await aside("create", { resources: 2 });
      await aside("acquire", { as: "other" });
      const waits = [await queue({ as: "web1" }, aside), await queue({ as: "web1" })];
      await aside("release", { token });
      const [first, second] = await Promise.all(waits.map(({ outcome }) => outcome));
      assert.deepEqual([second.token, second.as, second.leased], [first.token, "web1", false]);
      await refused("invalid", "acquire", { as: "web1", resources: 2 }, /other terms/);
      assert.equal((await run("release", { as: "web1" })).released, true);
      assert.deepEqual(
        (await aside("show")).holders.map(({ as }) => as),
        ["other"],
      );
    });

    test("a forced release by id ends that one grant or wait, and says who did it and why", async () => {
      const { run, aside, queue } = lock();
      const { id } = await aside("acquire");
      const [next, last] = [await queue({}, aside), await queue({ priority: -1 }, aside)];
      await run("release", { force: true, id: (await aside("show")).waiters[1].id, note: "not you" });
      assert.match((await last.outcome).message, /ended by 127\.0\.0\.1 \(not you\)/);
      for (const released of [true, false])
        assert.deepEqual(await run("release", { force: true, id, note: "hung" }), { released });
      assert.equal((await aside("check", { token: (await next.outcome).token })).live, true);
      const [{ end, ended_by, end_note }] = (await aside("history")).history;
      assert.deepEqual([end, ended_by, end_note], ["invalidated", "127.0.0.1", "hung"]);
      const { audit } = await run("audit");
      assert.deepEqual(
        audit.map(({ note }) => note),
        ["hung", "hung", "not you"],
      );
      assert.deepEqual(audit, (await aside("audit")).audit);
    });

    test("a freeze waits for the holders, keeps the waiters, and lets only a high priority through", async () => {
      const { name: prefix, aside, refused, queue } = lock();
      const { token } = await aside("acquire");
      const waiter = await queue({}, aside);
      const freeze = (wait) => subject.call("freeze", { prefix, note: "sale", min_priority: 9, wait });
      await assert.rejects(freeze("50ms"), /is still held. The freeze stays/);
      const drained = freeze("5m");
      await eventually(async () => (await aside("audit")).audit.length === 2);
      await aside("release", { token });
      assert.equal((await drained).note, "sale");
      await refused("busy", "acquire", { priority: 8 }, /is frozen by .* \(sale\)/);
      await aside("release", { token: (await aside("acquire", { priority: 9 })).token });
      assert.equal((await subject.call("freezes", {})).freezes.find((each) => each.prefix === prefix).min_priority, 9);
      assert.equal((await subject.call("thaw", { prefix })).thawed, true);
      assert.ok((await waiter.outcome).fence > 0);
    });
  });
}
