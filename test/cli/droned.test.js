// The examples and scenarios of DroneD's lock service design, through `droneblaster` in a shell.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { startCluster } from "../support/cluster.js";
import { lockAt, Shell, until } from "./support/shell.js";

const cluster = await startCluster();
const shell = new Shell(cluster.endpoints);
after(async () => {
  shell.close();
  await cluster.close();
});

const typed = (words, token) => shell.ok(`droneblaster locks ${words.replaceAll("TOKEN", token)}`);
const exitCode = async (words) => (await shell.run(`droneblaster locks ${words}`)).code;
const read = async (variable) => JSON.parse(await typed(`context foo get_values=${variable}`))[variable];

/** The shell takes a bare `&` for itself: it runs the first half in the background, and the second as an assignment. */
const unquoted = (words) => shell.run(`droneblaster locks ${words}; wait $!`);

test("exists, create and delete", async () => {
  assert.equal(await exitCode("exists foo"), 1);
  assert.equal(await exitCode("exists foo 'true_value=1&false_value=0'"), 0);

  const token = await typed("create foo #(returns TOKEN)");
  assert.match(token, /^\w{32,}$/);
  assert.equal(await exitCode("exists foo"), 0);
  assert.equal(await exitCode("exists foo 'true_value=1&false_value=0'"), 1);
  assert.equal((await unquoted("exists foo true_value=1&false_value=0")).code, 1);
  assert.equal(await exitCode("create foo"), 1);

  await typed("delete foo token=TOKEN", token);
  assert.equal(await exitCode("exists foo"), 1);
  await shell.fails("droneblaster locks acquire foo", 3, /deleted/);

  assert.equal((await unquoted("create foo acquired=False&resources=3")).code, 0);
  assert.deepEqual([await read("resources"), await read("available")], [1, 1]);
  await typed("delete foo force=True");
});

test("acquire, context and release", async () => {
  assert.equal(await typed("create foo 'acquired=False&resources=3'"), "");
  const one = await typed("acquire foo #(returns TOKEN)");
  const cutShort = await unquoted("acquire foo wait=10s&resources=2");
  assert.equal(await read("available"), 1);
  await typed("release foo token=TOKEN", cutShort.stdout.trim());
  const two = await typed("acquire foo 'wait=10s&resources=2'");
  assert.equal(await read("available"), 0);
  await typed("release foo token=TOKEN", two);
  assert.equal(await read("available"), 2);

  const { resources, create_time, ...others } = JSON.parse(await typed("context foo get_values=resources,create_time"));
  assert.deepEqual([resources, others], [3, {}]);
  assert.ok(Number.isInteger(create_time) && Math.abs(create_time - Date.now() / 1000) < 600);

  assert.match((await unquoted(`context foo resources=2&token=${one}`)).stderr, /give a holder's token/);
  await typed("context foo 'resources=2&token=TOKEN'", one);
  assert.equal(await read("resources"), 2);
  await typed("delete foo token=TOKEN", one);
});

test("admin", async () => {
  const token = await typed("create foo");
  const first = await typed("admin foo get_token=True");
  assert.match(first, /^\S{32,}$/);
  assert.equal((await unquoted("admin foo generate_token=True&get_token=True")).stdout, "");
  const second = await typed("admin foo 'generate_token=True&get_token=True'");
  assert.notEqual(second, first);
  assert.equal(await exitCode(`release foo token=${first}`), 3);
  assert.match(await typed("admin foo list_commands=True"), /^pause_token$/m);

  await typed("admin foo pause_token=TOKEN", token);
  assert.match(await typed("admin foo list_tokens=True"), new RegExp(`^${token} +grant +paused`, "m"));
  await shell.fails(`droneblaster locks release foo token=${token}`, 3, /paused/);
  await typed("admin foo resume_token=TOKEN", token);
  assert.equal(await exitCode(`check foo ${token}`), 0);

  await typed("admin foo invalidate_token=TOKEN", token);
  assert.equal(await exitCode(`check foo ${token}`), 1);
  await typed("delete foo token=TOKEN", second);
});

const DATABASE_SIDE = `
TOKEN=$(droneblaster locks acquire upgrades.db)
./do_work.sh
droneblaster locks release upgrades.db $TOKEN`;

const WEBAPP_SIDES = {
  simple: `
TOKEN=$(droneblaster locks acquire upgrades.db timeout=3600)
if [ $? -eq 0 ]; then
  ./start_webapp.sh
  droneblaster release upgrades.db $TOKEN
fi`,
  advanced: `
TOKEN=$(droneblaster locks acquire upgrades.db wait=3h)
if [ $? -ne 0 ]; then echo "error"; exit 1; fi
JSON_DATA=$(droneblaster locks context upgrades.db get_values=last_owner,release_time)
RELEASE_TIME=$(json.sh get release_time)
NOW=$(date +%s)
AGE=$(expr $NOW - $RELEASE_TIME)
if [ $AGE -gt 600 ]; then
  echo "lock too old"
  droneblaster locks release upgrades.db $TOKEN
  exit 1
fi
echo "$(json.sh get last_owner) has completed its work. Restarting webapp."
./start_webapp.sh
droneblaster locks release upgrades.db $TOKEN`,
};

for (const [name, webappSide] of Object.entries(WEBAPP_SIDES)) {
  test(`the ${name} upgrade keeps its order when the leader is killed`, async () => {
    await shell.ok("rm -f steps finish");
    shell.write(
      "do_work.sh",
      "echo migrating >>steps; until [ -e finish ]; do sleep 0.05; done; echo migrated >>steps",
    );
    shell.write("start_webapp.sh", "echo webapp >>steps");
    shell.write("bin/json.sh", `node -p 'JSON.parse(process.env.JSON_DATA)[process.argv[1]]' "$2"`);
    const leader = await cluster.leader();
    const [one, two] = cluster.nodes.filter((node) => node !== leader).map(({ endpoint }) => endpoint);
    const waiters = async () => (await lockAt(one, "upgrades.db"))?.waiters.length;

    const database = shell.start(DATABASE_SIDE, { CLEAT_ENDPOINTS: one });
    await until(() => shell.has("steps"));
    const webapp = shell.start(`set -a${webappSide}`, { CLEAT_ENDPOINTS: two });
    await until(waiters);
    await leader.kill();
    assert.equal(await waiters(), 1);
    shell.write("finish");

    assert.deepEqual(await database.done, { code: 0, signal: null, stdout: "", stderr: "" });
    const { code, stdout, stderr } = await webapp.done;
    assert.deepEqual([code, stderr], [0, ""]);
    assert.match(stdout, name === "simple" ? /^$/ : /^\S+@\S+ has completed its work/);
    assert.equal(shell.read("steps"), "migrating\nmigrated\nwebapp\n");
    assert.deepEqual((await lockAt(two, "upgrades.db")).holders, []);
    await leader.start();
  });
}
