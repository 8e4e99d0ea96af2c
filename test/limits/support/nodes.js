// Whole nodes, with real ports and disks, inside the test's process: their bounds can be lowered and their state read.
import assert from "node:assert/strict";
import { join } from "node:path";
import { pino } from "pino";
import { loadConfig } from "../../../dist/config/node-config.js";
import { runNode } from "../../../dist/server/running-node.js";
import { allRecords } from "../../../dist/statemachine/saving.js";
import { eventually, freePort, request, temporaryDirectory } from "../../support/cluster.js";

/**
 * The nodes stop when the test ends, and fail it if any has logged an error other than `expectedErrors`. The leader
 * comes first.
 */
export async function startNodes(t, { count = 1, flags, expectedErrors, ...limits } = {}) {
  const directory = temporaryDirectory();
  const ids = Array.from({ length: count }, (_, index) => `n${index + 1}`);
  const members = await Promise.all(ids.map(async (id) => `${id}=127.0.0.1:${await freePort()}`));
  const peers = count === 1 ? { peer_listen: "0" } : { cluster: members.join(",") };
  const errors = [];
  const logger = pino({ level: "error" }, { write: (line) => errors.push(line) });

  async function start(id) {
    const own = { id, data: join(directory, id), listen: "127.0.0.1:0", ...peers, ...flags };
    const config = await loadConfig({ flags: own, env: {} });
    const running = await runNode({ ...config, limits }, logger, (error) => errors.push(error.stack));
    const endpoint = `127.0.0.1:${running.address.port}`;
    const send = (path, options) => request(`http://${endpoint}${path}`, options);
    const post = (name, command, body = {}, options = {}) =>
      send(`/v1/commands/${command}`, { body: { name, ...body }, ...options });
    const node = { ...running, id, data: own.data, endpoint, request: send, post };
    node.restart = async (meanwhile) => {
      await node.stop();
      await meanwhile?.();
      Object.assign(node, await start(id), { restart: node.restart });
    };
    return node;
  }

  const nodes = await Promise.all(ids.map(start));
  t.after(async () => {
    await Promise.all(nodes.map((node) => node.stop()));
    assert.deepEqual(
      errors.filter((line) => !expectedErrors?.test(line)),
      [],
    );
  });
  await Promise.all(nodes.map((node) => eventually(() => node.ready().then(() => true))));
  const leads = (node) => Number(node.member.status().role === "leader");
  return nodes.sort((a, b) => leads(b) - leads(a));
}

/** The stored form of the state, a line for each record. With `kinds`, only those whose key starts with one of them. */
export function recordsOf({ member }, kinds) {
  return [...allRecords(member.state)]
    .filter(([key]) => kinds?.includes(key[0]) ?? true)
    .map(([key, value]) => `${key} ${Buffer.from(value).toString("hex")}`);
}

export function assertOk(response) {
  assert.equal(response.status, 200, response.text);
  return response.body;
}

/** Checks that the request gets `limit` with this status and message, and leaves every lock, grant and waiter as it was. */
export async function assertRefused(node, send, status, message) {
  const before = recordsOf(node, "dlt");
  const response = await send();
  assert.equal(response.status, status, response.text.slice(0, 300));
  assert.equal(response.body.code, "limit");
  assert.match(response.body.detail, message);
  assert.equal(response.headers["retry-after"], status === 429 ? "1" : undefined);
  assert.deepEqual(recordsOf(node, "dlt"), before);
}
