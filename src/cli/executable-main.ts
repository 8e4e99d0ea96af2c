// The entry point of the single executable, which is the command line and each of its helper processes.
import { helperWord } from "./helper-processes.js";

// A helper always has a channel to its parent, so a mistyped command cannot start one.
const word = process.connected ? process.argv[2] : undefined;

if (word === helperWord("watchdog")) {
  process.argv.splice(1, 1);
  // Under the executable's name, `pkill -9 cleat` would end the watchdog too, and leave the command running.
  process.title = "lock-watchdog";
  void import("./supervise/watchdog-process.js");
} else if (word === helperWord("keeper")) {
  process.argv.splice(1, 1);
  void import("./hold/keeper-process.js");
} else {
  void import("./main.js");
}
