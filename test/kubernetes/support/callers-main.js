// Runs in a pod, bundled. It starts callers, and answers each line of its input with how they have fared.
import { createInterface } from "node:readline";
import { connect } from "../../../dist/client/index.js";
import { startLoad } from "../../operations/support/load.js";

const { endpoint, kinds, ca } = JSON.parse(process.argv[2]);
const connectWithTls = (options) => connect({ ...options, tls: ca && { ca } });
const load = await startLoad([endpoint], { kinds, paceMs: 100, connect: connectWithTls });
for await (const step of createInterface({ input: process.stdin })) {
  await load[step]();
  console.log("done");
}
await load.close();
