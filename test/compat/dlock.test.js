import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { promisify } from "node:util";
import { DLockClient, DLockGrpcClient, DLockServer, DNoLocker } from "../../dist/compat/index.js";
import { eventually, request } from "../support/cluster.js";
import { recordingLogger, sharedCluster } from "./support.js";

const shared = sharedCluster();

async function serve(t, handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  t.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

async function remote(t, options) {
  return new DLockClient(`${await serve(t, new DLockServer({ prefix: "/lock/", ...options }).handler)}/lock`);
}

const FORMS = {
  embedded: (_, options) => new DLockServer(options),
  "over HTTP": (t, options) => remote(t, options),
  "over HTTP, in a cluster": (t, options) => remote(t, { locks: shared.locks, ...options }),
  "over gRPC": (_, options) => new DLockGrpcClient(shared.locks, options),
};

for (const [form, open] of Object.entries(FORMS)) {
  test(`${form}: write locks and read locks exclude each other`, async (t) => {
    const locker = await open(t, { namePrefix: `${t.name}/` });
    const steps = `isPresent false, unlock false, lock true, lock false, rLock false, rUnlock false, isPresent true,
      count 1, unlock true, isPresent false, count 0, rLock true, rLock true, lock false, count 1, rUnlock true,
      isPresent true, rUnlock true, rUnlock false, rLock true, rLock true, unlock true, isPresent false, lock true`;
    for (const [index, step] of steps.split(/,\s+/).entries()) {
      const [call, expected] = step.split(" ");
      assert.equal(await locker[call]("a"), JSON.parse(expected), `step ${index}: ${step}`);
    }
  });

  test(`${form}: awkward names stay distinct, and impossible ones are refused`, async (t) => {
    const locker = await open(t, { namePrefix: `${t.name}/` });
    const names = [".", "..", "a/../b", "b", "a b", "a+b", "a%20b", "?count", "#", "/", "é😀", "a\nb", "a\\b"];
    for (const name of names) assert.equal(await locker.lock(name), true, name);
    for (const name of ["", undefined, "\ud800", "x".repeat(2000)]) assert.equal(await locker.lock(name), false);
    assert.equal(await locker.count(), names.length);
    for (const name of names) assert.equal(await locker.unlock(name), true, name);
  });

  test(`${form}: a stale lock is cleared`, async (t) => {
    const locker = await open(t, { namePrefix: `${t.name}/`, staleAfter: "100ms" });
    assert.equal(await locker.lock("a"), true);
    await eventually(() => locker.lock("a"));
  });
}

test("the locker that locks nothing always succeeds", async () => {
  const locker = new DNoLocker();
  for (const call of ["lock", "lock", "rLock", "unlock", "rUnlock", "isPresent"]) assert.ok(await locker[call]("a"));
  assert.equal(await locker.count(), 0);
});

test("local and remote callers share names, behind the application's middleware", async (t) => {
  const server = new DLockServer({ prefix: "lock" });
  const url = await serve(t, (incoming, response) => {
    if (incoming.headers.authorization !== "secret") return response.writeHead(401).end();
    // As Express does under a mount point.
    Object.assign(incoming, { originalUrl: incoming.url, url: incoming.url.slice("/lock".length) });
    server.handler(incoming, response);
  });
  const logger = recordingLogger();
  assert.equal(await new DLockClient(`${url}/lock`, { logger }).lock("a/b"), false);
  assert.match(logger.lines[0].err.message, /answered 401/);

  const client = new DLockClient(`${url}/lock/`, { headers: { authorization: "secret" }, logger });
  assert.equal(await client.lock("a/b"), true);
  assert.deepEqual(logger.lines[1], { level: "debug", message: "lock", name: "a/b", lock: true });
  assert.equal(await server.lock("a/b"), false);
  assert.equal(await server.unlock("a/b"), true);
  await server.close();
  assert.equal(await client.lock("a/b"), false);
});

test("with no prefix, the name is the request's path", async (t) => {
  const server = new DLockServer();
  assert.equal(await new DLockClient(`${await serve(t, server.handler)}/lock`).lock("a"), true);
  assert.deepEqual([await server.isPresent("/lock/a"), await server.isPresent("a")], [true, false]);
});

test("the handler answers a bad request with its status, and locks nothing", async (t) => {
  const server = new DLockServer({ prefix: "/lock/" });
  const url = await serve(t, server.handler);
  for (const [method, path, status] of [
    ["POST", "/lock/a", 405],
    ["PUT", "/locker/a", 404],
    ["PUT", "/lock/", 400],
    ["PUT", "/lock/%ff", 400],
    ["PUT", "/lock/a?mode=read", 400],
  ]) {
    assert.equal((await request(url + path, { method })).status, status, `${method} ${path}`);
  }
  assert.equal(await server.count(), 0);
});

test("a server that is down, silent or not dlock's gives false", async (t) => {
  const real = await serve(t, new DLockServer().handler);
  const handlers = [
    (incoming) => incoming.socket.destroy(),
    () => {},
    (_, response) => response.end("<h1>Sign in</h1>"),
    (_, response) => response.writeHead(307, { location: `${real}/a` }).end(),
  ];
  for (const handler of handlers) {
    const client = new DLockClient(await serve(t, handler), { timeout: "200ms" });
    assert.deepEqual([await client.lock("a"), await client.count()], [false, 0]);
  }
});

test("the client uses the given fetch, until its signal aborts", async (t) => {
  const controller = new AbortController();
  let calls = 0;
  const options = { signal: controller.signal, fetch: (...given) => ((calls += 1), fetch(...given)) };
  const client = new DLockClient(await serve(t, new DLockServer().handler), options);
  assert.equal(await client.rLock("a"), true);
  controller.abort();
  assert.equal(await client.rLock("a"), false);
  assert.equal(calls, 1);
});

test("a mistaken setting is refused at once", () => {
  assert.throws(() => new DLockClient("localhost:8080"), { code: "invalid" });
  assert.throws(() => new DLockServer({ staleAfter: "soon" }), { code: "invalid", message: /staleAfter/ });
  assert.throws(() => new DLockServer({ prefx: "/a" }), { code: "invalid", message: /prefix/ });
  assert.throws(() => new DLockGrpcClient("127.0.0.1:1"), { code: "invalid", message: /connect/ });
});

test("server code loads only on first use, and a held lock does not keep the process alive", async () => {
  const hooks = `import { writeSync } from "node:fs";
    export const load = (url, context, next) => (writeSync(1, url + "\\n"), next(url, context));`;
  const program = `
    import { writeSync } from "node:fs";
    import { register } from "node:module";
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hooks)}`)});
    const { DLockServer } = await import(${JSON.stringify(import.meta.resolve("../../dist/compat/index.js"))});
    const server = new DLockServer({ staleAfter: "1h" });
    writeSync(1, "FIRST USE");
    writeSync(1, String(await server.lock("a")));`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], {
    timeout: 60_000,
  });
  const [before, after] = stdout.split("FIRST USE");
  assert.match(before, /dist\/compat\/index/);
  assert.doesNotMatch(before, /dist\/(?:api|node|raft|server|statemachine)\//);
  assert.match(after, /dist\/statemachine\/.*true$/s);
  assert.doesNotMatch(after, /node_modules\/(?:level|classic-level|@grpc)\//);
});

test("locks survive a failover, and of many callers during it one wins", async (t) => {
  const [grpc, http] = [new DLockGrpcClient(shared.connect()), await remote(t, { locks: shared.locks })];
  assert.ok((await grpc.lock("written")) && (await http.rLock("read")));
  await shared.failover(async () => {
    const wins = await Promise.all([grpc, http, grpc, http].map((locker) => locker.lock("raced")));
    assert.equal(wins.filter(Boolean).length, 1);
    assert.deepEqual([await http.lock("written"), await grpc.lock("read")], [false, false]);
    assert.deepEqual([await http.unlock("written"), await grpc.rUnlock("read")], [true, true]);
  });
});

test("a cluster that does not answer gives false", async (t) => {
  const logger = recordingLogger();
  const lockers = [new DLockGrpcClient(shared.locks, { logger }), await remote(t, { locks: shared.locks })];
  assert.equal(await lockers[0].lock("held"), true);
  const calls = (locker) => [locker.lock("free"), locker.isPresent("held"), locker.rUnlock("held")];
  assert.deepEqual(await shared.outage(() => Promise.all(lockers.flatMap(calls))), Array(6).fill(false));
  assert.equal(logger.lines.at(-1).err.code, "unavailable");
  await eventually(() => lockers[0].lock("free"));
});
