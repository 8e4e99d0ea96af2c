import assert from "node:assert/strict";
import { test } from "node:test";
import { inNamespace, manual, soon } from "./support/namespace.js";

const kinds = ["library", "rest"];
const replaced = (here, pod, lives) => soon(async () => ![undefined, lives[pod]].includes((await here.lives())[pod]));

test("a release's members", (t) =>
  inNamespace(t, {
    async "keep their locks when the leader's pod is deleted"(here, t) {
      await here.sh(manual("Install", "sh")[0]);
      const callers = await here.startCallers(t, { kinds });
      const [{ leader }, lives] = [await here.settled(), await here.lives()];

      await here.sh(`kubectl delete pod ${leader}`);

      await replaced(here, leader, lives);
      await here.settled();
      await callers.finish();
    },

    async "grow to five, shrink to three, and do so again on the old claims, with no restart"(here, t) {
      const [grow, shrink] = manual("Grow and shrink", "sh", "sh");
      const callers = await here.startCallers(t, { kinds });
      const lives = await here.lives();

      for (const back of [shrink, "helm rollback cleat --wait"]) {
        await here.sh(grow);
        await here.settled(5);
        await here.sh(
          `kubectl exec -i callers -- sh -c 'CLEAT_KEY=$(cat) cleat member transfer cleat-4 --endpoints cleat:7777' < admin.key`,
        );
        await callers.progress();
        await here.sh(back);
        await here.settled(3);
        await soon(async () => assert.deepEqual(await here.lives(), lives) ?? true);
      }

      await callers.finish();
    },

    async "get a new disk, while a rollout waits for that member to catch up"(here, t) {
      const callers = await here.startCallers(t, { kinds });
      const claim = async () => (await here.get("persistentvolumeclaim data-cleat-1")).metadata.uid;
      const [oldClaim, lives] = [await claim(), await here.lives()];

      await here.sh(manual("Replace a disk", "sh")[0]);
      await here.sh(manual("Upgrades and restarts", "sh")[0]);

      for (const pod of Object.keys(lives)) await replaced(here, pod, lives);
      await here.settled();
      assert.notEqual(await claim(), oldClaim);
      await callers.finish();
    },

    async "are restored from the CronJob's newest backup, which keeps only so many"(here, t) {
      await here.sh("kubectl delete persistentvolumeclaims data-cleat-3 data-cleat-4");
      await here.recycleVolumes();
      await here.sh(`${manual("Backups", "sh")[0].trim()},backup.keep=1`);
      const token = await here.cleat("acquire kept");
      await here.sh(`kubectl create job by-hand --from cronjob/cleat-backup
        kubectl wait --for condition=Complete --timeout 3m job/by-hand`);
      assert.match(await here.sh("kubectl logs job/by-hand"), /removed '\/backups\/.*Z\.backup'/);
      const before = await here.status();

      const [first, second, ...rest] = manual("Restore", "sh")[0].split("\n");
      await here.sh(`${first}\n${second}`);
      await here.recycleVolumes();
      await here.sh(rest.join("\n"));

      assert.notEqual((await here.settled()).cluster_id, before.cluster_id);
      await here.cleat(`check kept ${token}`);
      await (await here.startCallers(t, { kinds })).finish();
    },

    async "stop when they are interrupted, though that takes the majority"(here) {
      const lives = await here.lives();
      await here.signal("cleat-0", "STOP");
      await here.sh("kubectl delete pod cleat-1 --wait=false");
      await soon(async () => /not stopping yet/.test(await here.sh("kubectl logs cleat-1")));

      await here.sh("kubectl exec cleat-1 -- sh -c 'kill -INT -1'");

      await replaced(here, "cleat-1", lives);
      await here.signal("cleat-0", "CONT");
      await here.settled();
    },

    async "all stop on an uninstall, though one hangs, and carry on after a new install"(here) {
      const token = await here.cleat("acquire lasting");
      await here.signal("cleat-0", "STOP");

      await here.sh("helm uninstall cleat");
      await soon(async () => String(Object.keys(await here.lives())) === "cleat-0");
      await soon(async () => Object.keys(await here.lives()).length === 0);
      await here.sh(manual("Install", "sh")[0]);

      await here.cleat(`check lasting ${token}`);
    },
  }));
