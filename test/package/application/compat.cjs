// What an application does with cleat/compat. It rejects if anything is amiss.
const { CleatError, connect } = require("cleat");
const { DLockServer, LockManager } = require("cleat/compat");

module.exports = async function exercise(assert) {
  const { endpoints, ca } = JSON.parse(process.env.SECURED_NODE);
  const locks = connect({ endpoints, tls: { ca } });
  const manager = new LockManager(locks);
  // The adapter has to recognize the client's error, to answer null.
  const again = () => manager.request("web", { ifAvailable: true }, (lock) => lock);
  assert.equal(await manager.request("web", again), null);
  await locks.close();
  assert.throws(() => new DLockServer({ prefx: "/" }), CleatError);

  // This one loads the state machine.
  const embedded = new DLockServer();
  assert.deepEqual([await embedded.lock("db"), await embedded.lock("db")], [true, false]);
  await embedded.close();
  return "exercised";
};
