// Plays each scenario with each language's client, against real nodes. docs/writing-a-client.md has the rules.
import { test } from "node:test";
import { startCluster } from "../support/cluster.js";
import { skipWithout } from "../support/keys.js";
import access, { startClosedCluster } from "./scenarios/access.js";
import clusters from "./scenarios/clusters.js";
import commands from "./scenarios/commands.js";
import failover from "./scenarios/failover.js";
import holding, { heavy } from "./scenarios/holding.js";
import { LANGUAGES, prepareLanguages } from "./support/languages.js";
import { play, startDriver } from "./support/stage.js";

const SIDE_BY_SIDE = { concurrency: true };

for (const { name, skip } of LANGUAGES) if (skip) test(`the scenarios in ${name}`, { skip });

test("every client", async (t) => {
  const prepared = await prepareLanguages();
  const languages = prepared.map((language) => ({ ...language, driver: startDriver(t, language) }));
  // The balancer's example sends the PROXY header.
  const args = ["--trusted-proxies", "127.0.0.1", "--proxy-protocol"];
  const [cluster, stranger] = await Promise.all([startCluster({ args }), startCluster({ nodes: 1 })]);
  t.after(() => Promise.all([cluster.close(), stranger.close()]));
  cluster.stranger = stranger;

  const playAll = (t, scenarios, at = cluster) =>
    Promise.all(
      Object.entries(scenarios).map(([name, scenario]) =>
        t.test(name, SIDE_BY_SIDE, (t) => play(t, scenario, languages, at)),
      ),
    );

  await t.test("runs the commands", { concurrency: 3 }, (t) => playAll(t, commands));
  await t.test("copes with crowds and pauses", SIDE_BY_SIDE, (t) => playAll(t, heavy));
  await t.test("keeps its promises", { concurrency: 5 }, (t) => playAll(t, { ...holding, ...clusters }));
  await t.test("lives through", { concurrency: 1 }, (t) => playAll(t, failover));
  const skip = skipWithout("openssl") || skipWithout("ssh-keygen");
  await t.test("under TLS and policies", { concurrency: 3, skip }, async (t) => {
    const closed = await startClosedCluster();
    t.after(() => closed.close());
    await playAll(t, access, closed);
  });
});
