// One replica as a process of its own, so that a test can kill it, freeze it or limit its files.

import { systemClock } from "../../../dist/runtime/clock.js";
import { silentLogger } from "../../../dist/raft/environment.js";
import { startReplica } from "../../../dist/raft/index.js";
import { Table } from "./table.js";

const table = new Table();
table.leadershipChanged = () => process.send({ isLeading: table.replica?.isLeading ?? false });
table.replica = await startReplica({
  ...JSON.parse(process.argv[2]),
  application: table,
  clock: systemClock,
  logger: silentLogger,
  onFatal: (error) => process.send({ fatal: error.message }),
});
table.leadershipChanged();
process.on("message", (pairs) => table.replica.forward(Table.encode(pairs)));
process.on("disconnect", () => process.exit());
