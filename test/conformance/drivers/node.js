// Drives the Node client. support/driver.js describes the protocol.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { connect } from "../../../dist/client/index.js";

const clients = new Map();
const grants = new Map();
const calls = new Map();
const say = (message) => console.log(JSON.stringify(message));
const read = (file) => file && readFileSync(file);

function toOptions({ until, clock, must_exist, steal_below, ...keys } = {}) {
  const instants = { until: until && new Date(until), clock: clock && new Date(clock) };
  return { ...keys, ...instants, mustExist: must_exist, stealBelow: steal_below };
}

function describe(grant) {
  grants.set(grant.token, grant);
  const { id, fence, token, names, owner, note, slots, priority, serial, as, previous } = grant;
  return { id, fence, token, names, owner, note, slots, priority, serial, as, previous };
}

const whenLost = ({ signal }) => signal.aborted || once(signal, "abort");

const OPERATIONS = {
  connect({ client, endpoints, ttl, cluster_id, ca, cert, cert_key, key }) {
    const tls = ca && { ca: read(ca), cert: read(cert), key: read(cert_key) };
    clients.set(client, connect({ endpoints, ttl, clusterId: cluster_id, tls, key: read(key) }));
  },
  close: ({ locks }) => locks.close(),
  cancel: ({ call }) => calls.get(call)?.abort(),
  async acquire({ locks, names, keys, signal, tell }) {
    return describe(await locks.acquire(names, { ...toOptions(keys), signal, onQueued: ({ id }) => tell(id) }));
  },
  block: ({ locks, name, ending, tell }) =>
    locks.withLock(name, async (grant) => {
      tell(describe(grant));
      if (ending === "lost") await whenLost(grant);
      if (ending === "failed") throw Object.assign(new Error("a secret"), { code: "own" });
    }),
  release: ({ grant, result, detail }) => grant.release({ result, detail }),
  renew: ({ grant, ttl }) => grant.renew(ttl),
  downgrade: ({ grant }) => grant.downgrade(),
  state: ({ grant }) => ({
    remaining: Math.min(grant.remainingMs(), 1e12),
    lost: grant.signal.aborted,
    slots: grant.slots,
  }),
  lost: async ({ grant }) => void (await whenLost(grant)),
  set_context: async ({ locks, grant, values }) =>
    void (await locks.context(grant.name, { token: grant.token, context: values })),
  context: ({ locks, name }) => locks.context(name),
  create: async ({ locks, name, resources }) => void (await locks.create(name, { resources, acquired: false })),
  check: ({ locks, name, fence }) => locks.check(name, { fence }),
  show: ({ locks, name }) => locks.show(name),
  history: ({ locks, name }) => locks.history(name),
  campaign: async ({ locks, name, value, signal }) => describe(await locks.election(name).campaign(value, { signal })),
  leader: ({ locks, name }) => locks.election(name).leader(),
  async observe({ locks, name, signal, tell }) {
    for await (const leader of locks.election(name).observe({ signal })) tell(leader);
  },
  async watch({ locks, name, prefix, after, signal, tell }) {
    for await (const event of locks.watch({ name, prefix, after, signal })) tell(event);
  },
};

async function perform({ id, op, ...request }) {
  const { signal } = calls.set(id, new AbortController()).get(id);
  const parts = { locks: clients.get(request.client), grant: grants.get(request.token), signal };
  try {
    say({ id, value: await OPERATIONS[op]({ ...request, ...parts, tell: (item) => say({ id, item }) }) });
  } catch (error) {
    const { code = "bug", reason, message, holders } = error;
    say({ id, error: { code: error === signal.reason ? "cancelled" : code, reason, message, holders } });
  }
  calls.delete(id);
}

createInterface(process.stdin)
  .on("line", (line) => void perform(JSON.parse(line)))
  .on("close", () => process.exit());
