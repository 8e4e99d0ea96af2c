// The entry point of `cleat` and `droneblaster`.
import { keepIgnoringSignals } from "./interruption.js";

/** What Node exits with when a top-level await never settles. */
const EXIT_UNFINISHED = 13;

// This comes before the rest is loaded, since until then a hang-up ends the process even under nohup.
keepIgnoringSignals();

// The single executable is CommonJS, which has no top-level await.
void Promise.all([import("./dispatch.js"), import("./output.js")]).then(async ([{ dispatch }, { reportFailure }]) => {
  // If the event loop runs dry before the command has ended, that must not pass for success.
  process.exitCode = EXIT_UNFINISHED;
  process.exit(await dispatch(process.argv.slice(2)).catch(reportFailure));
});
