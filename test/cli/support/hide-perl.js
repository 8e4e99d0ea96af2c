// Loaded before the command line, to have it take the path for a machine with no Perl.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

const { accessSync } = fs;
fs.accessSync = (path, mode) => accessSync(String(path).endsWith("/perl") ? "/no/such/perl" : path, mode);
syncBuiltinESMExports();
