// The short set, which CI runs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { inNamespace, manual, soon } from "./support/namespace.js";

test("the chart", (t) =>
  inNamespace(t, {
    async "installs in one command a cluster that is closed, and whose budget follows from its memory"(here) {
      const printed = await here.sh(manual("Install", "sh")[0]);

      assert.match(printed, /The state may take 320Mi of .*helm-test was taken and released/s);
      assert.equal((await here.settled()).max_state_bytes, 320 << 20);
      await here.cleat("acquire stuck");
      await assert.rejects(here.cleat("release stuck force=true"), /No admin policy allows force/);
      const asAdmin = "CLEAT_KEY=$(cat) cleat release stuck force=true --endpoints cleat:7777";
      await here.sh(`kubectl exec -i callers -- sh -c '${asAdmin}' < admin.key`);
    },

    async "holds a rollout and evictions back while a member is down, and keeps its secrets"(here, t) {
      const secrets = () => here.sh("kubectl get secrets cleat cleat-admin --output 'jsonpath={.items[*].data}'");
      const [before, lives] = [await secrets(), await here.lives()];
      const callers = await here.startCallers(t);
      await here.signal("cleat-0", "STOP");

      await here.sh("helm upgrade cleat deploy/helm/cleat --reuse-values --set config.log_format=json");

      await soon(async () => /not stopping yet/.test(await here.sh("kubectl logs cleat-2")));
      await callers.progress();
      const eviction = JSON.stringify({ apiVersion: "policy/v1", kind: "Eviction", metadata: { name: "cleat-1" } });
      const evict = `kubectl create --raw /api/v1/namespaces/${here.name}/pods/cleat-1/eviction -f -`;
      await assert.rejects(here.sh(evict, eviction), /disruption budget/);
      assert.equal((await here.lives())["cleat-2"], lives["cleat-2"]);

      await here.signal("cleat-0", "CONT");
      await soon(async () => ![undefined, lives["cleat-2"]].includes((await here.lives())["cleat-2"]));
      await here.sh("kubectl wait --for condition=Ready --timeout 3m pod/cleat-2");
      await callers.finish();
      assert.equal(await secrets(), before);
    },
  }));
