// A holder that is stopped at the worst moment: after it has made sure of its lock, and before it writes.
import { connect } from "../../dist/client/index.js";

const [endpoints, resource] = process.argv.slice(2);
const locks = connect({ endpoints, ttl: "3s" });
const grant = await locks.acquire("fenced");
const write = async (body) => (await fetch(`${resource}?fence=${grant.fence}`, { method: "PUT", body })).status;

await write("first holder, in time");
process.kill(process.pid, "SIGSTOP");
const status = await write("first holder, late");
console.log(JSON.stringify({ status, isLost: grant.signal.aborted }));
await locks.close();
