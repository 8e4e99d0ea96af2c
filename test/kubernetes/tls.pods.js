import assert from "node:assert/strict";
import { test } from "node:test";
import { Issuer } from "../support/issuer.js";
import { inNamespace, manual, soon } from "./support/namespace.js";

const [first, second] = [new Issuer("first"), new Issuer("second")];
const bothAuthorities = first.ca + second.ca;
const serviceOf = (here) => `cleat.${here.name}.svc`;
const startCallers = (here, t) => here.startCallers(t, { endpoint: `${serviceOf(here)}:7777`, ca: bothAuthorities });

/** Writes the secret as cert-manager does. */
function issue(here, issuer, name, ca, dates) {
  const { cert, key } = issuer.issue(name, { names: [`DNS:${serviceOf(here)}`], ...dates });
  const stringData = { "tls.crt": cert, "tls.key": key, "ca.crt": ca };
  return here.apply({
    apiVersion: "v1",
    kind: "Secret",
    type: "kubernetes.io/tls",
    metadata: { name: "tls" },
    stringData,
  });
}

const allShow = (here, name) =>
  soon(async () => (await here.status()).certificates.filter(({ subject }) => subject === `CN=${name}`).length === 6);

test("a release with TLS and a client policy", (t) =>
  inNamespace(t, {
    async "needs only the service's name in its certificate, and warns that it will expire"(here) {
      await issue(here, first, "ending", first.ca, { from: -100, to: 2 });
      const policies = `--set-json 'policies={"client_policies":[{"sources":["0.0.0.0/0","::/0"],"locks":"*-*-*-*"}]}'`;
      await here.sh(manual("Install", "sh")[0].replace("--wait", `--wait --set tls.secretName=tls ${policies}`));
      await here.sh("kubectl exec -i callers -- sh -c 'cat > /tmp/ca.crt'", bothAuthorities);
      here.flags = `--endpoints ${serviceOf(here)}:7777 --ca /tmp/ca.crt`;

      await soon(async () => /cleat-0, cleat-1, cleat-2: The certificate "CN=ending"/.test(await here.cleat("status")));
      await assert.rejects(here.cleat("acquire other"), /No client policy/);
    },

    async "takes up a renewal, another authority and another peer secret, with no restart"(here, t) {
      const [callers, lives] = [await startCallers(here, t), await here.lives()];
      for (const [issuer, name, ca] of [
        [first, "renewed", bothAuthorities],
        [second, "moved", bothAuthorities],
        [second, "alone", second.ca],
      ]) {
        await issue(here, issuer, name, ca);
        await allShow(here, name);
        await here.settled();
      }
      const [addNew, dropOld] = manual("Change the peer secret", "sh", "sh");
      await here.sh(addNew);
      await soon(async () => /cleat-0, cleat-1, cleat-2: The old peer secret/.test(await here.cleat("status")));
      await here.sh(dropOld);
      await here.settled();
      assert.deepEqual(await here.lives(), lives);

      // A new pod has only the new files, so it gets in only if the others have them too.
      await here.sh("kubectl delete pod cleat-1");
      await here.settled();
      await callers.finish();
    },

    async "turns peer TLS off by the manual's step"(here) {
      const token = await here.cleat("acquire a-b-c-d");
      await here.sh(`helm upgrade cleat deploy/helm/cleat --reuse-values --set tls.peers=false
        kubectl delete pod --now --selector app.kubernetes.io/name=cleat`);

      assert.equal((await here.settled()).certificates.length, 3);
      await here.cleat(`check a-b-c-d ${token}`);
    },
  }));
