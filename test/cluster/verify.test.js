// Members compare their states. A difference is made here by reaching into a member, as only a bug could.
import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertOk, recordsOf, startNodes } from "../limits/support/nodes.js";
import { startRestored, succeed } from "../operations/support/commands.js";
import { startLoad } from "../operations/support/load.js";
import { cleat, eventually } from "../support/cluster.js";

async function start(t, count = 3) {
  const nodes = await startNodes(t, { count, expectedErrors: /differ|set aside/ });
  await eventually(() => nodes.every(({ member }) => member.status().rules_version === 2));
  const grant = assertOk(await nodes[0].post("db", "acquire", { note: "true", ttl: "1h" }));
  await Promise.all(nodes.map((node) => node.ready()));
  /** Changes the grant in a member's memory, and with `isSaved` on its disk too. */
  const alter = ({ member }, note, { isSaved = true } = {}) => {
    const ticket = Object.assign(member.state.tickets.get(grant.token), { note });
    if (isSaved) member.state.changes.tickets.add(ticket);
  };
  return { nodes, alter, grant };
}

const verifyAt = async (node) => assertOk(await node.request("/v1/verify", { body: {} }));
const verdictAt = async (node) => (await verifyAt(node)).result;
const cli = (node, ...args) => cleat([...args, "--endpoints", node.endpoint]);
const setAsideBy = ({ data }) => readdirSync(data).filter((name) => name.includes("diverged"));
const noteAt = async (node) => assertOk(await node.post("db", "show")).holders[0].note;
const areServing = (nodes) => eventually(async () => (await Promise.all(nodes.map(noteAt))).every(Boolean));

test("members that are alike agree, also under load, after a restart, and unasked", async (t) => {
  const { nodes } = await start(t);
  const unasked = await eventually(() => nodes[2].member.status().verification, { timeoutMs: 60_000 });
  assert.equal(unasked.result, "agree");
  await nodes[2].restart();
  assert.ok((await verifyAt(nodes[2])).index > unasked.index);

  const load = await startLoad(nodes.map(({ endpoint }) => endpoint));
  const digests = new Set();
  for (const node of [...nodes, ...nodes]) {
    await load.progress();
    const { result, members } = await verifyAt(node);
    assert.deepEqual([result, new Set(members.map(({ digest }) => digest)).size], ["agree", 1]);
    digests.add(members[0].digest);
  }
  assert.equal(digests.size, 6);
  await load.finish().finally(() => load.close());
  const { code, stdout } = await cli(nodes[1], "verify");
  assert.match(stdout, /^MEMBER +DIGEST AT INDEX \d+\nn1 +[0-9a-f]{32}\n[^]*All members have the same state/);
  assert.equal(code, 0);
  assert.match((await cli(nodes[1], "status")).stdout, /Verified at .*: All members have the same state/);
});

test("a leader that differs gives up the lead, sets its state aside and is rebuilt, unseen by callers", async (t) => {
  const { nodes, alter } = await start(t);
  const [wrong, other] = nodes;
  const load = await startLoad(
    nodes.map(({ endpoint }) => endpoint),
    { kinds: ["library", "rest"] },
  );
  alter(wrong, "fake");
  const { code, stdout } = await cli(other, "verify");
  assert.match(stdout, new RegExp(`The state of ${wrong.id} differed from the majority's`));
  assert.equal(code, 1);

  await eventually(async () => (await noteAt(wrong)) === "true");
  assert.deepEqual([wrong.member.status().role, await verdictAt(wrong)], ["follower", "agree"]);
  await load.finish().finally(() => load.close());
  assert.match((await other.request("/metrics")).text, /^cleat_verifications_total\{result="differ"\} 1$/m);

  const restored = await startRestored(t, join(wrong.data, setAsideBy(wrong)[0]));
  assert.equal((await restored.request("/v1/locks/db")).body.holders[0].note, "fake");
});

test("a difference is found where only memory has it, and where only the disk has it", async (t) => {
  const { nodes, alter } = await start(t);
  const [leader, wrong] = nodes;
  const differences = [
    () => alter(wrong, "fake", { isSaved: false }),
    () => wrong.member.state.locks.delete("db"),
    async () => {
      alter(wrong, "fake");
      await succeed(["backup", join(wrong.data, "taken"), "--endpoints", wrong.endpoint]);
      alter(wrong, "true", { isSaved: false });
    },
  ];
  for (const makeDifference of differences) {
    assert.equal(await verdictAt(wrong), "agree");
    await makeDifference();
    assert.equal(await verdictAt(leader), "differ");
    await eventually(() => wrong.member.status().verification.result === "differ");
    await areServing(nodes);
  }
  assert.equal(await verdictAt(wrong), "agree");
});

test("a member whose state is not safely set aside serves nobody, also after a restart, and still votes", async (t) => {
  const { nodes, alter, grant } = await start(t);
  const [leader, wrong, third] = nodes;
  const { index } = await verifyAt(leader);
  // A directory stands where the file is to go.
  const obstacles = Array.from({ length: 50 }, (_, ahead) => join(wrong.data, `diverged-${index + ahead}.backup`));
  for (const path of obstacles) mkdirSync(path);
  alter(wrong, "fake");
  assert.equal(await verdictAt(leader), "differ");
  await eventually(() => !wrong.member.status().serving);

  const assertServesNobody = async () => {
    for (const path of ["/v1/locks/db?stale=true", "/readyz"]) assert.equal((await wrong.request(path)).status, 503);
    assert.match((await wrong.post("db", "acquire")).body.detail, /differed from the others/);
    assert.match((await wrong.request("/metrics")).text, /^cleat_serving 0$/m);
  };
  await assertServesNobody();
  await third.restart(async () => {
    assertOk(await leader.post("db", "renew", { token: grant.token }));
    assert.match((await cli(leader, "status")).stdout, new RegExp(`${wrong.id} .* REBUILDING`));
    await leader.restart(() => wrong.restart().then(assertServesNobody));
  });

  await wrong.restart(() => {
    for (const path of obstacles) rmSync(path, { recursive: true });
    writeFileSync(join(wrong.data, ".diverged-1.backup.0.partial"), "left by a crash");
  });
  await eventually(async () => (await noteAt(wrong)) === "true");
  assert.deepEqual(
    setAsideBy(wrong).map((name) => readFileSync(join(wrong.data, name)).includes("fake")),
    [true],
  );
  await wrong.restart();
  assert.equal(wrong.member.status().serving, true);
});

test("two of five that differ are rebuilt one after the other", async (t) => {
  const { nodes, alter } = await start(t, 5);
  const wrong = nodes.slice(3);
  const steps = [];
  for (const { id, member } of wrong) {
    const beginLoad = member.beginLoad.bind(member);
    member.beginLoad = () => {
      const loader = beginLoad();
      steps.push(`${id} begins`);
      return { ...loader, finish: () => (loader.finish(), steps.push(`${id} ends`)) };
    };
  }
  for (const node of wrong) alter(node, node.id);
  assert.equal(await verdictAt(nodes[0]), "differ");
  await eventually(() => steps.length === 4);
  assert.match(steps.join(), /^(n\d) begins,\1 ends,(n\d) begins,\2 ends$/);
  await areServing(nodes);
  assert.equal(await verdictAt(nodes[0]), "agree");
  for (const node of wrong) assert.deepEqual(recordsOf(node, "lt"), recordsOf(nodes[0], "lt"));
});

test("with no agreeing majority nobody is rebuilt, and the operator is told what to do", async (t) => {
  const { nodes, alter } = await start(t);
  await nodes[2].restart(async () => {
    const incomplete = await cli(nodes[0], "verify");
    assert.match(incomplete.stdout, new RegExp(`no digest from ${nodes[2].id}`));
    assert.equal(incomplete.code, 4);

    alter(nodes[1], "fake");
    const { code, stdout } = await cli(nodes[0], "verify");
    assert.match(stdout, new RegExp(`no majority agrees.* Bring back ${nodes[2].id} .* cleat backup .* cleat restore`));
    assert.equal(code, 1);
  });
  await nodes[2].ready();
  alter(nodes[2], "else");
  assert.equal(await verdictAt(nodes[0]), "split");
  assert.deepEqual(await Promise.all(nodes.map(noteAt)), ["true", "fake", "else"]);
  assert.deepEqual(nodes.flatMap(setAsideBy), []);
});
