// What an application does with the client, however it has loaded it. It rejects if anything is amiss.
module.exports = async function exercise({ connect, CleatError }, assert) {
  const { endpoints, ca, keys, closedPort } = JSON.parse(process.env.SECURED_NODE);
  const name = `lock-${Math.random()}`;
  const locks = connect({ endpoints, tls: { ca } });

  const refusal = await locks.withLock(name, () => locks.acquire(name, { wait: 0 }).catch((error) => error));
  assert.ok(refusal instanceof CleatError && refusal instanceof Error);
  assert.deepEqual([refusal.code, refusal.constructor.name], ["busy", "CleatError"]);
  await assert.rejects(locks.acquire(name, { wiat: 0 }), /Did you mean wait/);

  const context = { stage: "done", counts: [1, { nested: null }] };
  const stored = await locks.withLock(name, ({ token }) => locks.context(name, { token, context }));
  assert.deepEqual({ stage: stored.stage, counts: stored.counts }, context);
  for await (const event of locks.watch({ name })) {
    if (event.name === name) break;
    await locks.withLock(name, () => undefined);
  }

  for (const key of keys) {
    const grant = await locks.acquire(name, { until: new Date(Date.now() + 600_000) });
    await assert.rejects(locks.release(name, { force: true }), { code: "denied" });
    const admin = connect({ endpoints, tls: { ca }, key });
    assert.equal(await admin.release(name, { force: true }), true);
    assert.equal(await locks.check(name, grant.token), false);
    await admin.close();
  }
  await locks.close();

  await assert.rejects(connect({ endpoints: `127.0.0.1:${closedPort}` }).status(), /\(connect ECONNREFUSED/);
  return "exercised";
};
