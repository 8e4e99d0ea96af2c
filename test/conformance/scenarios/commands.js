// What every client can ask for, of a healthy cluster.
import assert from "node:assert/strict";
import { COMMANDS } from "../../../dist/protocol/commands.js";
import { eventually } from "../../support/cluster.js";
import { itemsOf } from "../support/stage.js";

const refusal = (call) =>
  call.then(
    () => assert.fail("it was granted"),
    (error) => error,
  );

export default {
  async "languages contend for one lock, and never hold it together"({ connect, together }) {
    const locks = await connect();
    const shared = await together(() => ({ isHeld: false, fences: [] }));
    async function work() {
      for (let round = 0; round < 8; round++) {
        const grant = await locks.acquire("contended");
        assert.equal(shared.isHeld, false);
        shared.isHeld = true;
        shared.fences.push(grant.fence);
        assert.equal(await locks.send("check", { name: "contended", fence: grant.fence }), true);
        shared.isHeld = false;
        await locks.release(grant);
      }
    }
    await Promise.all([work(), work()]);
    assert.deepEqual(
      shared.fences,
      [...new Set(shared.fences)].sort((a, b) => a - b),
    );
  },

  async "a busy lock names its holder, at once or when the wait has passed"({ connect, rest, name, waiters }) {
    const locks = await connect();
    await rest("acquire", { name, owner: "rival" });
    const [busy, timeout] = await Promise.all([0, 700].map((wait) => refusal(locks.acquire(name, { wait }))));
    assert.deepEqual([busy.code, busy.holders[0].owner], ["busy", "rival"]);
    assert.deepEqual([timeout.code, timeout.holders[0].owner], ["timeout", "rival"]);
    assert.deepEqual(await waiters(name), []);
  },

  async "every key of acquire reaches the cluster"({ connect, rest, name }) {
    const locks = await connect();
    const refusedAs = async (names, keys) => (await refusal(locks.acquire(names, keys))).code;
    const [pool, read, job, claimed, named] = ["pool", "read", "job", "claimed", "named"].map((it) => `${name}/${it}`);

    assert.equal(await refusedAs(pool, { must_exist: true }), "not_found");
    await locks.send("create", { name: pool, resources: 3 });
    const two = await locks.acquire(pool, { resources: 2, owner: "me", note: "why", priority: 4, must_exist: true });
    assert.deepEqual([two.slots, two.owner, two.note, two.priority], [[0, 1], "me", "why", 4]);
    assert.equal(await refusedAs(pool, { resources: 2, wait: 0 }), "busy");

    const reader = await locks.acquire(read, { mode: "shared" });
    await locks.acquire(read, { mode: "shared", until: Date.now() + 60_000 });
    assert.equal(await refusedAs([job, read], { wait: 0 }), "busy");
    assert.equal(await refusedAs(read, { holding: [reader.token] }), "deadlock");
    assert.deepEqual((await locks.acquire([pool, `${name}/more`])).names, [pool, `${name}/more`]);

    await locks.release(await locks.acquire(job, { serial: 5, retry: true }), { result: "failed" });
    const again = await locks.acquire(job, { serial: 5, clock: Date.now() });
    assert.equal(again.serial, 5);
    assert.equal(await refusedAs(job, { serial: 5 }), "superseded");
    assert.equal((await refusal(locks.acquire(job, { serial: 6, clock: 1_000_000 }))).reason, "clock_skew");
    const older = locks.acquire(job, { supersede: true });
    await itemsOf(older);
    await itemsOf(locks.acquire(job, { supersede: true }));
    assert.equal((await refusal(older)).code, "superseded");

    await locks.acquire(claimed, { claim: { scope: "jobs", version: 3 }, ttl: "forever" });
    assert.equal(await refusedAs(claimed, { claim: { scope: "jobs" }, steal_below: 3, wait: 0 }), "busy");
    await locks.acquire(claimed, { claim: { scope: "jobs" }, steal_below: 4, wait: 0 });
    assert.equal((await locks.acquire(claimed, { claim: { scope: "jobs" }, steal: true })).previous.end, "stolen");

    assert.equal((await locks.acquire(named, { as: "host-1" })).as, "host-1");
    assert.equal((await rest("show", { name: named })).holders[0].expires_at, null);
    const keys = Object.keys(COMMANDS.acquire.keys).filter((key) => !["name", "names", "timeout"].includes(key));
    assert.deepEqual([...locks.keysSent].sort(), keys.sort());
  },

  async "any name is kept as it is written"({ connect, rest, name }) {
    const locks = await connect();
    for (const odd of [`${name}/../é 😀?#%2F+&="<\\`, `${name}/\r\nx: y`]) {
      const watch = locks.send("watch", { name: odd });
      await itemsOf(watch);
      const { fence } = await locks.acquire(odd);
      assert.equal((await rest("check", { name: odd, fence })).live, true);
      assert.equal((await itemsOf(watch, 2))[1].name, odd);
    }
    assert.equal((await refusal(locks.acquire(""))).code, "invalid");
  },

  async "results, context, check, show and history"({ connect, name }) {
    const locks = await connect();
    const first = await locks.acquire(name, { owner: "first" });
    await locks.send("set_context", { token: first.token, values: { schema: 42, stage: "half", tags: ["a"] } });
    await locks.send("set_context", { token: first.token, values: { stage: null } });
    await locks.release(first, { result: "failed", detail: "exit 7" });
    await locks.release(first);
    assert.deepEqual(await locks.state(first), { remaining: 0, lost: false, slots: [0] });

    const { previous, fence, token } = await locks.acquire(name);
    assert.deepEqual([previous.end, previous.result, previous.detail], ["released", "failed", "exit 7"]);
    const { schema, stage, tags } = await locks.send("context", { name });
    assert.deepEqual([schema, stage, tags], [42, undefined, ["a"]]);
    assert.equal(await locks.send("check", { name, fence: first.fence }), false);
    const [past, ...more] = await locks.send("history", { name });
    assert.deepEqual([past.owner, past.result, past.fence, more], ["first", "failed", first.fence, []]);
    await locks.send("downgrade", { token });
    const [holder] = (await locks.send("show", { name })).holders;
    assert.deepEqual([holder.fence, holder.mode, (await locks.state({ token })).slots], [fence, "shared", []]);
    assert.equal((await refusal(locks.send("show", { name: `${name}/none` }))).code, "not_found");
  },

  async "a block reports its result, never its error's text, and ends with a loss"({ connect, rest, name }) {
    const locks = await connect();
    await locks.send("block", { name, ending: "ok" });
    await assert.rejects(locks.send("block", { name, ending: "failed" }), { code: "own" });
    const { history } = await rest("history", { name });
    assert.equal(history.map(({ result, detail }) => `${result} ${detail}`).join(), "failed null,ok null");

    const block = locks.send("block", { name, ending: "lost" });
    await itemsOf(block);
    await rest("release", { name, force: true });
    await assert.rejects(block, { code: "lost" });
  },

  async "a holder learns that an admin has taken part of its grant"({ connect, rest, name }) {
    const locks = await connect();
    await locks.send("create", { name, resources: 3 });
    const grant = await locks.acquire(name, { resources: 3 });
    await rest("release", { name, force: true, resources: 2 });
    const [{ slots }] = (await rest("show", { name })).holders;
    await eventually(async () => assert.deepEqual((await locks.state(grant)).slots, slots) ?? true);
  },

  async "a holder learns that someone else has ended its grant"({ connect, rest, name }) {
    const locks = await connect();
    const [kept, endless] = [await locks.acquire(name), await locks.acquire(`${name}/2`, { ttl: "forever" })];
    const losses = [locks.lost(kept), locks.lost(endless)];
    await rest("release", { name, token: kept.token, keep_for: "1h" });
    await rest("release", { name: `${name}/2`, force: true });
    await Promise.all(losses);
  },

  async "a grant too short to be used is not asked for without end"({ connect, name }) {
    const locks = await connect();
    const ended = (grant) => locks.lost(grant);
    await locks.acquire(name, { ttl: 1 }).then(ended, ({ code }) => assert.equal(code, "lost"));
  },

  async "closing releases what is renewed, ends the waits, and leaves detached grants"(stage) {
    const { connect, rest, name, holders, waiters } = stage;
    const locks = await connect({ ttl: 600_000 });
    const [renewed, detached] = [await locks.acquire(name), await locks.acquire(`${name}/own`, { ttl: 600_000 })];
    await rest("acquire", { name: `${name}/busy` });
    const wait = locks.acquire(`${name}/busy`);
    await itemsOf(wait);
    await locks.send("close");
    assert.deepEqual([await holders(name), await waiters(`${name}/busy`)], [[], []]);
    assert.deepEqual(await holders(`${name}/own`), [detached.fence]);
    assert.equal((await locks.state(renewed)).lost, true);
    await assert.rejects(wait, { code: "lost" });
    await assert.rejects(locks.acquire(name), { code: "lost" });
  },

  async "a watch follows a prefix, and resumes after an event"({ connect, rest, name }) {
    const locks = await connect();
    const watch = locks.send("watch", { prefix: `${name}/` });
    await itemsOf(watch);
    await rest("acquire", { name: `${name}-other` });
    await locks.release(await locks.acquire(`${name}/a`), { result: "ok" });
    const [ready, acquired, released] = await itemsOf(watch, 3);
    assert.deepEqual(
      [ready.type, acquired.type, released.type, released.result],
      ["ready", "acquired", "released", "ok"],
    );
    const resumed = locks.send("watch", { prefix: `${name}/`, after: acquired.seq });
    await eventually(() => resumed.items.some(({ seq, type }) => seq === released.seq && type === "released"));
    assert.ok(resumed.items.every(({ type }) => type !== "acquired"));
    await watch.cancel();
    await watch.catch((error) => assert.equal(error.code, "cancelled"));
  },

  async "an election passes from one language to the next"({ connect, together, language }) {
    const locks = await connect();
    const name = "election";
    const observed = locks.send("observe", { name });
    assert.deepEqual(await itemsOf(observed), [null]);
    const leaders = await together(() => []);
    const grant = await locks.send("campaign", { name, value: language.name });
    const leader = { value: language.name, owner: grant.owner, fence: grant.fence };
    leaders.push(leader);
    assert.deepEqual(await locks.send("leader", { name }), leader);
    await eventually(() => observed.items.at(-1)?.fence === grant.fence);
    await locks.release(grant);
    await together(() => undefined);
    await eventually(() => observed.items.at(-1) === null);
    assert.equal(await locks.send("leader", { name }), null);
    for (const seen of observed.items.filter(Boolean))
      assert.deepEqual(
        seen,
        leaders.find(({ fence }) => fence === seen.fence),
      );
  },
};
