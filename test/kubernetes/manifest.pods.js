import assert from "node:assert/strict";
import { test } from "node:test";
import { buildFirstRelease, releasedFile } from "./support/images.js";
import { inNamespace, manual, soon } from "./support/namespace.js";

const [INSTALL, RESTORE] = manual("Without Helm", "sh", "sh");

test("deploy/kubernetes.yaml", (t) =>
  inNamespace(t, {
    async "upgrades the first release's pods in place"(here, t) {
      here.writeManifest("released.yaml", releasedFile("deploy/kubernetes.yaml"), buildFirstRelease());
      await here.sh(INSTALL.replace("deploy/kubernetes.yaml", "released.yaml"));
      const callers = await here.startCallers(t, { kinds: ["library", "rest"] });
      const before = await here.settled();
      assert.equal(before.rules_version, null);

      await here.sh("kubectl apply -f deploy/kubernetes.yaml; kubectl rollout status statefulset/cleat");

      await soon(async () => (await here.settled()).rules_version === 2);
      assert.equal((await here.status()).cluster_id, before.cluster_id);
      await callers.finish();
    },

    async "is restored by the manual's steps"(here, t) {
      const token = await here.cleat("acquire kept");
      await here.sh("kubectl exec -i cleat-0 -- sh -c 'CLEAT_KEY=$(cat) cleat backup -' < admin.key > locks.backup");

      await here.sh(RESTORE);

      await here.settled();
      await here.cleat(`check kept ${token}`);
      await (await here.startCallers(t)).finish();
    },
  }));
