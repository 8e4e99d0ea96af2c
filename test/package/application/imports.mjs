import assert from "node:assert/strict";
import { CleatError, connect } from "PACKAGE";
import exercise from "./exercise.cjs";

exercise({ connect, CleatError }, assert).then(console.log);
