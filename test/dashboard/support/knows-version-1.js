// Loaded into a node with --import. The node then says that it knows only version 1 of the rules, as a member that has
// not been upgraded does, and so keeps its cluster there. Building the first release for this would take a minute.
import { Replica } from "../../../dist/raft/driver/replica.js";

const start = Replica.start.bind(Replica);
Replica.start = (options) => {
  options.application.version = 1;
  return start(options);
};
