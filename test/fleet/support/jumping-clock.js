// Loaded into a process under test. Once the file at JUMP_FILE exists, the wall clock is 15 s ahead. If the file says
// "suspend", so is the time since boot, as after a suspend.
import { existsSync, readFileSync } from "node:fs";
import os from "node:os";

const JUMP_MS = 15_000;
const [{ now }, { uptime }] = [Date, os];
const kind = () => existsSync(process.env.JUMP_FILE) && readFileSync(process.env.JUMP_FILE, "utf8");

Date.now = () => now() + (kind() ? JUMP_MS : 0);
os.uptime = () => uptime() + (kind() === "suspend" ? JUMP_MS / 1000 : 0);
