import { StillQueued } from "../../node/gateway.js";
import { COMMAND_NAMES, DEFINITIONS, isCommandName, isRead } from "../../protocol/commands.js";
import type { CommandName, Replies } from "../../protocol/commands.js";
import { parseDuration } from "../../protocol/durations.js";
import { CleatError } from "../../protocol/errors.js";
import { type Pair, pairsToInput } from "../../protocol/pairs.js";
import { flattenCreated } from "../../protocol/replies.js";
import { nearestWord } from "../../protocol/suggest.js";
import { parseRequest } from "../../protocol/validate.js";
import type { Backend } from "../backend.js";
import { renewalsRoute } from "./renewals-route.js";
import { sendJson, sendProblem } from "./responses.js";
import type { Exchange, Route } from "./route.js";

/** Whether it also answers `GET /v1/locks/{name}/{command}`. */
export const answersGet = (command: CommandName): boolean =>
  DEFINITIONS[command].effect !== "write" && "name" in DEFINITIONS[command].keys;

/** In the routes of a lock, a freeze's prefix takes the place of the name. */
export const subjectKeyOf = (command: CommandName): string =>
  command === "freeze" || command === "thaw" ? "prefix" : "name";

/** The commands that need no name, each with its own path. */
export const LISTINGS = { ls: "/v1/locks", jobs: "/v1/jobs", freezes: "/v1/freezes", audit: "/v1/audit" };

function inputOf(command: CommandName, { params }: Exchange, pairs: Pair[]): Record<string, unknown> {
  const { keys } = DEFINITIONS[command];
  const named: Pair[] = params.name === undefined ? [] : [[subjectKeyOf(command), params.name]];
  // Many JSON encoders write null for a key that was left out. For a custom variable, null means "remove".
  const isGiven = ([key, value]: Pair): boolean => value !== null || !Object.hasOwn(keys, key);
  return pairsToInput(command, named.concat(pairs.filter(isGiven)));
}

const keyOf = ({ request }: Exchange): string | undefined => request.headers["idempotency-key"]?.toString();

function pollOf(exchange: Exchange): number | undefined {
  const header = exchange.request.headers["cleat-poll"]?.toString();
  if (header === undefined) return undefined;
  const pollMs = parseDuration(header);
  if (pollMs === undefined) throw new CleatError("invalid", "Cleat-Poll must be a duration, such as 2s.");
  if (keyOf(exchange) !== undefined) return pollMs;
  throw new CleatError("invalid", "Cleat-Poll needs an Idempotency-Key, by which the repeat finds its waiter.");
}

export function lockRoutes(backend: Backend): Route[] {
  async function run(command: CommandName, exchange: Exchange): Promise<void> {
    const { request, response, signal } = exchange;
    const input = inputOf(command, exchange, await exchange.pairs());
    const isEither = DEFINITIONS[command].effect === "either";
    if (isEither && request.method !== "POST" && !isRead(command, parseRequest(command, input))) {
      throw new CleatError("invalid", `GET only reads ${command}. To set it, use POST.`);
    }
    const caller = await exchange.identify();
    const context = { caller, signal, idempotencyKey: keyOf(exchange), pollMs: pollOf(exchange) };
    try {
      const reply = await backend.commands.run(command, input, context);
      sendJson(response, command === "create" ? flattenCreated(reply as Replies["create"]) : reply);
    } catch (error) {
      if (!(error instanceof StillQueued)) throw error;
      sendJson(response, { queued: error.waiter }, 202);
    }
  }

  async function cancel(exchange: Exchange): Promise<void> {
    const input = inputOf("acquire", exchange, await exchange.pairs());
    const key = keyOf(exchange);
    if (key === undefined)
      throw new CleatError("invalid", "To cancel an acquire, send its keys and its Idempotency-Key.");
    await backend.commands.cancel(input, await exchange.identify(), key);
    sendJson(exchange.response, {});
  }

  function runNamed(exchange: Exchange): void | Promise<void> {
    const { command = "" } = exchange.params;
    if (!isCommandName(command)) {
      const nearest = nearestWord(command, COMMAND_NAMES);
      const advice = nearest ? `Did you mean ${nearest}?` : `They are ${COMMAND_NAMES.join(", ")}.`;
      const hint = "A / in a lock's name is written %2F.";
      throw new CleatError("invalid", `There is no command ${JSON.stringify(command.slice(0, 64))}. ${advice} ${hint}`);
    }
    if (exchange.request.method === "POST" || answersGet(command)) return run(command, exchange);
    sendProblem(exchange.response.setHeader("allow", "POST"), new CleatError("invalid", `${command} takes POST.`), 405);
  }

  return [
    ...Object.entries(LISTINGS).map(([command, path]): Route => {
      return { method: "GET", path, handle: (exchange) => run(command as CommandName, exchange) };
    }),
    { method: "GET", path: "/v1/locks/:name", handle: (exchange) => run("show", exchange) },
    { method: "GET", path: "/v1/locks/:name/:command", handle: runNamed },
    { method: "POST", path: "/v1/locks/:name/:command", handle: runNamed },
    // For the names that no URL can carry: browsers and proxies resolve `.` and `..`, even when percent-encoded.
    { method: "POST", path: "/v1/commands/:command", handle: runNamed },
    { method: "POST", path: "/v1/locks/:name/acquire/cancel", command: "cancel", handle: cancel },
    { method: "POST", path: "/v1/commands/acquire/cancel", command: "cancel", handle: cancel },
    renewalsRoute(backend),
  ];
}
