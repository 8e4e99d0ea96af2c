// The entry point of `cleat` and `droneblaster`.
import { dispatch } from "./dispatch.js";
import { reportFailure } from "./output.js";

process.exit(await dispatch(process.argv.slice(2)).catch(reportFailure));
