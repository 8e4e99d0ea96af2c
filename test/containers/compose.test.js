// Starts docker-compose.yml as it is shipped, and does to the leader's container what hosts and networks do.
import assert from "node:assert/strict";
import { execFile, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { promisify } from "node:util";
import { startLoad } from "../operations/support/load.js";
import { copyOfCheckout } from "../package/support/npm.js";
import { cleat, eventually, freePort, request, temporaryDirectory } from "../support/cluster.js";

const IDS = ["n1", "n2", "n3"];
const PROJECT = `cleat-test-${randomUUID().slice(0, 8)}`;
const NETWORK = `${PROJECT}_default`;
const IMAGE = `${PROJECT}:latest`;

const answers = (...args) => spawnSync("docker", args, { stdio: "ignore", timeout: 30_000 }).status === 0;
const skip =
  process.env.REQUIRE_DOCKER !== "true" &&
  !(answers("info") && answers("compose", "version")) &&
  "the container tests were skipped: they need a Docker engine and Compose";

describe("the Compose cluster", { skip }, () => {
  const variables = { CLEAT_IMAGE: IMAGE };
  const endpoints = {};
  let checkout, environment;

  async function docker(...args) {
    const options = { cwd: checkout, env: { ...process.env, ...variables } };
    return (await promisify(execFile)("docker", args, options)).stdout.trim();
  }
  const compose = (...args) => docker("compose", "--project-name", PROJECT, ...args);
  const containerOf = (id) => environment.getContainer(`${id}-1`);
  const fromHost = (...args) => cleat(args, { env: { CLEAT_ENDPOINTS: Object.values(endpoints).join(",") } });
  const get = (id, path) => request(`http://${endpoints[id]}${path}`, { signal: AbortSignal.timeout(2000) });

  /** The leader that all of these members follow, once each has caught up. */
  const leaderOf = (ids) =>
    eventually(
      async () => {
        for (const id of ids) assert.equal((await get(id, "/readyz")).status, 200, `${id} is ready`);
        const { leader } = (await get(ids[0], "/v1/status")).body;
        return ids.includes(leader) && leader;
      },
      { timeoutMs: 60_000, intervalMs: 100 },
    );

  /** Clients hold, wait and contend throughout. They must be served both during the fault and after it. */
  async function survive(t, { fault, repair }) {
    const leader = await leaderOf(IDS);
    const others = IDS.filter((id) => id !== leader);
    const load = await startLoad([leader, ...others].map((id) => endpoints[id]));
    t.after(() => load.close());
    await load.progress();
    const container = containerOf(leader).getId();
    await fault(container, leader);
    try {
      await leaderOf(others);
      await load.progress();
    } finally {
      await repair(container, leader);
    }
    await leaderOf(IDS);
    await load.finish();
    return leader;
  }

  before(async () => {
    const { DockerComposeEnvironment, Wait } = await import("testcontainers");
    for (const [at, id] of IDS.entries()) {
      variables[`CLEAT_PORT_${at + 1}`] = String(await freePort());
      endpoints[id] = `127.0.0.1:${variables[`CLEAT_PORT_${at + 1}`]}`;
    }
    checkout = copyOfCheckout();
    const definition = new DockerComposeEnvironment(checkout, "docker-compose.yml")
      .withProjectName(PROJECT)
      .withEnvironment(variables)
      .withWaitStrategy("setup-1", Wait.forOneShotStartup());
    for (const id of IDS) definition.withWaitStrategy(`${id}-1`, Wait.forHealthCheck());
    environment = await definition.up();
  });

  after(async () => {
    await environment?.down({ removeVolumes: true });
    answers("image", "rm", IMAGE);
  });

  test("ordinary commands work from the host with no set-up, and nodes do not run as root", async () => {
    const acquired = await fromHost("acquire", "first");
    assert.equal(acquired.code, 0, acquired.stderr);
    assert.equal((await fromHost("release", "first", acquired.stdout.trim())).code, 0);
    assert.match(await compose("exec", "-T", "n2", "cleat", "status"), /n1 +n1:7877 +\w+ +up/);
    assert.equal((await containerOf("n1").exec(["id", "-u"])).stdout.trim(), "1000");
  });

  test("the dashboard works, and the node's user can read every file, though the checkout was private", async () => {
    for (const path of ["/", "/dashboard/base.css", "/dashboard/main.js"]) {
      assert.equal((await get("n1", path)).status, 200, path);
    }
    const script = `for (const path of fs.readdirSync("/opt/cleat", { recursive: true }))
      fs.accessSync("/opt/cleat/" + path, fs.constants.R_OK)`;
    const { exitCode, output } = await containerOf("n1").exec(["node", "-e", script]);
    assert.deepEqual([exitCode, output], [0, ""]);
  });

  test("a node's heap and budget follow from its container's memory, unless it is given a heap", async (t) => {
    const MiB = 1 << 20;
    for (const [flags, heap] of [
      [["--memory", "1g"], 672],
      [["--memory", "256m"], 96],
      [["--memory", "1g", "--env", "NODE_OPTIONS=--max-old-space-size=200"], 200],
    ]) {
      const id = await docker("run", "--detach", "--network", "none", ...flags, IMAGE);
      t.after(() => docker("rm", "--force", "--volumes", id));
      const budget = await eventually(
        async () => JSON.parse(await docker("exec", id, "cleat", "status", "--json")).max_state_bytes,
      );
      assert.equal(budget / MiB, (heap - 32) / 2);
    }
  });

  test("an admin frees a stuck lock and takes a backup from the host, and nobody else can", async () => {
    const directory = temporaryDirectory();
    const [key, backup] = [join(directory, "admin.key"), join(directory, "locks.backup")];
    for (const name of ["stuck", "kept"]) assert.equal((await fromHost("acquire", name)).code, 0);
    assert.equal((await fromHost("release", "stuck", "force=true")).code, 3);
    assert.equal((await fromHost("backup", backup)).code, 3);

    await compose("cp", "n1:/etc/cleat/secrets/admin.key", key);
    assert.equal((await fromHost("release", "stuck", "force=true", "--key", key)).code, 0);
    assert.equal((await fromHost("backup", backup, "--key", key)).code, 0);
    const restored = await fromHost("restore", backup, "--data", join(directory, "data"), "--json");
    assert.equal(JSON.parse(restored.stdout).grants, 1);
  });

  test("clients ride out the leader's container being killed", (t) =>
    survive(t, { fault: (id) => docker("kill", id), repair: (id) => docker("start", id) }));

  test("clients ride out the leader's container being paused", (t) =>
    survive(t, { fault: (id) => docker("pause", id), repair: (id) => docker("unpause", id) }));

  const disconnect = (container) => docker("network", "disconnect", NETWORK, container);
  const reconnect = (container, id) => docker("network", "connect", "--alias", id, NETWORK, container);

  test("clients ride out the leader being cut off, and it grants nothing meanwhile", (t) =>
    survive(t, {
      async fault(container, id) {
        await disconnect(container);
        const acquire = ["cleat", "acquire", "cut-off", "ttl=1s", "--endpoints", "127.0.0.1:7777"];
        assert.equal((await containerOf(id).exec(acquire)).exitCode, 4);
      },
      repair: reconnect,
    }));

  test("a leader that comes back on another address rejoins", async (t) => {
    const addressOf = (container) =>
      docker("inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", container);
    let oldAddress;
    const moved = await survive(t, {
      async fault(container) {
        oldAddress = await addressOf(container);
        await disconnect(container);
        // The engine hands out the lowest free address, so bystanders come until one has taken the old.
        for (let taken; taken !== oldAddress;) {
          const bystander = await docker("run", "-d", "--network", NETWORK, "--entrypoint", "sleep", IMAGE, "600");
          t.after(() => docker("rm", "--force", "--volumes", bystander));
          taken = await addressOf(bystander);
        }
      },
      repair: reconnect,
    });
    assert.notEqual(await addressOf(containerOf(moved).getId()), oldAddress);
    assert.match(
      await compose("exec", "-T", moved, "cleat", "member", "transfer", moved),
      RegExp(`${moved} .* leader`),
    );
  });

  test("grants, the secret and the key outlive the containers", async () => {
    const secrets = () => compose("exec", "-T", "n1", "sh", "-c", "cat /etc/cleat/secrets/* | sha256sum");
    const [token, digest] = [(await fromHost("acquire", "durable")).stdout.trim(), await secrets()];
    await compose("down");
    await compose("up", "--detach", "--no-build");
    await leaderOf(IDS);
    assert.equal((await fromHost("check", "durable", token)).code, 0);
    assert.equal(await secrets(), digest);
  });

  test("a backup brings the cluster back after all its volumes are gone, by the manual's steps", async () => {
    const token = (await fromHost("acquire", "restored")).stdout.trim();
    const backup = join(temporaryDirectory(), "locks.backup");
    const script = `
      docker compose exec -T n1 cleat backup - > "$1"
      docker compose down --volumes
      docker compose run --rm -T n1 restore - --data /var/lib/cleat --quarantine < "$1"
      docker compose up --detach --wait n1
      docker compose up --detach
      docker compose exec -T n1 cleat member add n2 n2:7877
      docker compose exec -T n1 cleat member add n3 n3:7877`;
    const env = { ...process.env, ...variables, COMPOSE_PROJECT_NAME: PROJECT };
    const running = promisify(execFile)("sh", ["-ec", script, "sh", backup], { cwd: checkout, env });
    running.child.stdin.end();
    await running;
    await leaderOf(IDS);
    assert.equal((await fromHost("check", "restored", token)).code, 0);
  });
});
