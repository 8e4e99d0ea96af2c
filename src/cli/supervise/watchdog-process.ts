// A process in a session of its own, which ends the command in time even if `cleat run` is killed or stopped.
import { closeSync } from "node:fs";
import { ENDING_SIGNALS } from "../interruption.js";
import { Family, machineNow } from "./family.js";
import type { Orders, WatchdogReport } from "./watchdog.js";

/** Also keeps timers within Node's range. */
const LONGEST_SLEEP_MS = 60_000;

let orders: Orders | undefined;
let family: Family | undefined;
let isAdopted = false;
let isStopping = false;
let killAt = Infinity;
let timer: NodeJS.Timeout | undefined;

function report(message: WatchdogReport): void {
  // The callback swallows the error if the parent has gone.
  process.send?.(message, () => undefined);
}

function obey(next: Orders): void {
  orders = next;
  family ??= new Family(next.mark);
  if (next.root && !isAdopted) family.adopt(next.root);
  isAdopted ||= next.root !== undefined;
  // Once the command has been told to stop, a late renewal does not call that off.
  killAt = isStopping ? Math.min(killAt, next.killAt) : next.killAt;
  review();
}

/** The parent has gone, so nobody renews the grant any more, and the command must stop now. */
function orphaned(): void {
  if (orders) obey({ ...orders, killAt: Math.min(killAt, machineNow() + orders.graceMs) });
}

function review(): void {
  clearTimeout(timer);
  if (!orders || !family || isStopping) return;
  const leftMs = killAt - orders.graceMs - machineNow();
  if (leftMs <= 0) return void stop(family, orders);
  // `setImmediate` lets any orders that arrived during a stall be read before the deadline is judged.
  timer = setTimeout(() => setImmediate(review), Math.min(leftMs, LONGEST_SLEEP_MS));
}

async function stop(command: Family, { isTerminated }: Orders): Promise<void> {
  isStopping = true;
  report("stopping");
  if (!isTerminated && machineNow() < killAt) command.terminate();
  await command.hasGoneBy(() => killAt);
  await command.kill();
  process.exit(0);
}

// Signals are ignored, so that one sent to all of a service's processes cannot end the watchdog before the command.
for (const signal of [...ENDING_SIGNALS, "SIGUSR1", "SIGUSR2"]) process.on(signal, () => undefined);
process.on("message", obey);
process.on("disconnect", orphaned);
const [, , leaked = "", firstOrders] = process.argv;
// These are the caller's. Whoever reads from one of its pipes must not have to wait for this process to end.
for (const descriptor of leaked.split(",").filter(Boolean)) closeSync(Number(descriptor));
if (firstOrders !== undefined) obey(JSON.parse(Buffer.from(firstOrders, "base64").toString()) as Orders);
if (!process.connected) orphaned();
report("ready");
