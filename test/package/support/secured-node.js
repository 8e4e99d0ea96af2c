import { randomUUID } from "node:crypto";
import { startCluster, temporaryDirectory } from "../../support/cluster.js";
import { certificate, pemKey, skipWithout, sshKey } from "../../support/keys.js";

export const NEEDS_KEY_TOOLS = { skip: skipWithout("openssl") || skipWithout("ssh-keygen") };

/** A cluster of one that takes only TLS. Its admins have a key in PEM and one in OpenSSH's format. */
export async function startSecuredNode() {
  const directory = temporaryDirectory();
  const authority = certificate(directory, "authority");
  const server = certificate(directory, "server", authority);
  const keys = [pemKey(directory, "pem"), sshKey(directory, "openssh", "ed25519")];
  const config = `
peer_secret: ${randomUUID()}
tls_cert: ${server.certFile}
tls_key: ${server.keyFile}
service:
  admin_policies:
    - keys: [${keys.map((key) => key.publicFile)}]`;
  const cluster = await startCluster({ nodes: 1, config, tls: { ca: authority.cert } });
  return { cluster, authority, keys };
}
