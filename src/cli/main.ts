// The entry point of `cleat` and `droneblaster`.
import { keepIgnoringSignals } from "./interruption.js";

// This comes before the rest is loaded, since until then a hang-up ends the process even under nohup.
keepIgnoringSignals();
const [{ dispatch }, { reportFailure }] = await Promise.all([import("./dispatch.js"), import("./output.js")]);

process.exit(await dispatch(process.argv.slice(2)).catch(reportFailure));
