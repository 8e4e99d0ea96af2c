// Random scripts of commands on a few locks, for property tests.
import fc from "fast-check";
import { secret } from "./machine.js";

export const NAMES = ["a", "b", "é"];
const name = fc.constantFrom(...NAMES);
const lease = fc.integer({ min: 1, max: 3 }).map((n) => secret(1e6 + n));
const span = fc.constantFrom("20ms", "70ms", "300ms", "5s");
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const size = fc.integer({ min: 1, max: 4 });
/** Stands for one of the tickets that are live when the step is taken. */
const pick = fc.nat(50);
export const step = (weight, op, keys) => ({ weight, arbitrary: fc.record({ op: fc.constant(op), ...keys }) });
const terms = {
  name,
  lease,
  names: maybe(fc.subarray(NAMES)),
  wait: maybe(span),
  ttl: maybe(fc.oneof(span, fc.constant("forever"))),
};

export const MODELLED = [
  step(8, "acquire", { ...terms, resources: fc.constantFrom(1, 1, 1, 2, 3) }),
  step(4, "acquire", { ...terms, mode: fc.constant("shared") }),
  step(5, "release", { pick }),
  step(1, "release", { name, force: fc.constant(true), resources: maybe(size) }),
  step(2, "renew", { pick, ttl: span }),
  step(1, "downgrade", { pick }),
  step(2, "confirm", { pick }),
  step(1, "cancel", { pick }),
  step(2, "context", { pick, resources: size }),
  step(3, "create", {
    name,
    acquired: fc.constant(false),
    resources: size,
    lock_delay: fc.constantFrom(0, 0.05),
    max_hold: fc.constantFrom(0, 0.1),
  }),
  step(1, "delete", { name, force: fc.constant(true) }),
  step(3, "open_lease", { lease, ttl: span }),
  step(1, "renew_lease", { lease }),
  step(1, "close_lease", { lease }),
  step(4, "pass", { ms: fc.constantFrom(1, 20, 50, 250) }),
];

const priority = maybe(fc.integer({ min: -1, max: 2 }));
const serial = fc.integer({ min: 0, max: 6 });
const result = maybe(fc.constantFrom("ok", "failed"));
const prefix = fc.constantFrom("", "a", "b", "ab");
const as = fc.constantFrom("p", "q");
const turn = {
  ...terms,
  wait: fc.constantFrom(undefined, "70ms", "5s", "5s"),
  priority,
  supersede: maybe(fc.boolean()),
};

/** What version 2 of the rules has added. The model knows all of it. */
export const TURNS = [
  step(6, "acquire", { ...turn, mode: fc.constantFrom("exclusive", "exclusive", "shared") }),
  step(8, "acquire", { ...turn, serial, retry: maybe(fc.boolean()), resources: fc.constantFrom(1, 1, 1, 2) }),
  step(5, "acquire", {
    ...turn,
    names: fc.constantFrom(undefined, undefined, ["a"]),
    as,
    ttl: fc.constantFrom("5s", "5s", "70ms"),
  }),
  step(5, "release", { pick, result, keep_for: fc.constantFrom(undefined, undefined, "70ms") }),
  step(2, "release", { name, as, result }),
  step(2, "release", { idPick: pick, force: fc.constant(true), note: fc.constant("why") }),
  step(3, "confirm", { pick }),
  step(1, "cancel", { pick, used: fc.constant(true) }),
  step(2, "freeze", { prefix, ttl: maybe(span), min_priority: priority }),
  step(3, "thaw", { prefix }),
  step(1, "admin", { name, set_serial: serial }),
  step(1, "admin", { name, keep_history: fc.integer({ min: 0, max: 3 }) }),
];

const claim = fc.record({
  scope: fc.constantFrom("x", "y"),
  holder: maybe(fc.constantFrom("p", "q")),
  version: maybe(size),
});
export const UNMODELLED = [
  step(4, "acquire", { ...terms, claim, steal: maybe(fc.boolean()), steal_below: maybe(size), note: fc.constant("n") }),
  step(3, "acquire", { ...terms, holdingPick: pick, key: maybe(fc.constantFrom("k1", "k2", "k3")) }),
  step(1, "update_claim", { name, claim, version: size, ttl: maybe(span) }),
  step(1, "release_claim", { name, claim, all: fc.boolean() }),
  step(4, "admin", {
    pick,
    action: fc.constantFrom("pause_token", "resume_token", "resume_token", "invalidate_token"),
  }),
  step(1, "admin", { name, get_token: fc.constant(true) }),
  step(1, "context", { pick, context: fc.dictionary(fc.constantFrom("1", "k"), fc.constantFrom(null, 1, "v", [{}])) }),
  step(1, "pass", { ms: fc.constant(700) }),
];

export const scripts = (steps) => fc.array(fc.oneof(...steps), { minLength: 30, maxLength: 120, size: "max" });

export function toCommand(machine, { op, pick, holdingPick, idPick, action, key, ...keys }) {
  const live = [...machine.state.tickets.values()].sort((a, b) => a.id - b.id);
  const ticket = live[(pick ?? holdingPick ?? idPick) % live.length];
  const input = JSON.parse(JSON.stringify(keys));
  if (op === "acquire") input.token = secret(machine.nextIndex);
  if (holdingPick !== undefined && ticket) input.holding = [ticket.token];
  if (idPick !== undefined) Object.assign(input, { id: ticket?.id ?? 1, name: ticket?.locks.at(-1).name ?? "a" });
  if (pick !== undefined) input[action ?? "token"] = ticket?.token ?? secret(0);
  if (pick !== undefined && op !== "confirm" && op !== "cancel") input.name = ticket?.locks.at(-1).name ?? "a";
  return machine.command(op, input, {
    freshToken: secret(2e6 + machine.nextIndex),
    ...(op === "freeze" && { mayThaw: true }),
    ...(key && { key, fingerprint: key }),
  });
}

export const OPENING = [1, 2].map((n) => ({ op: "open_lease", lease: secret(1e6 + n), ttl: "5s" }));
