import * as v from "valibot";
import { SETTING_NAMES } from "./context.js";
import { CleatError } from "./errors.js";
import { OVER_LIMIT } from "./fields.js";
import { REQUEST_LIMITS } from "./limits.js";
import { quickParsers } from "./quick-parser.js";
import {
  type CommandName,
  type Request,
  REQUESTS,
  STREAM_REQUESTS,
  type StreamCommandName,
  type StreamRequest,
} from "./requests.js";
import { unknownKeyMessage } from "./suggest.js";

type RequestSchema = v.GenericSchema & { readonly entries: v.ObjectEntries };

/** Validates input against one of the request schemas. Throws `invalid` or `limit`, naming the key at fault. */
export function validate<Schema extends RequestSchema>(
  subject: string,
  schema: Schema,
  input: unknown,
): v.InferOutput<Schema> {
  if (typeof input !== "object" || input === null || Array.isArray(input)) {
    throw new CleatError("invalid", `${subject} takes an object of keys.`);
  }
  const result = v.safeParse(schema, input, ABORT_EARLY);
  if (result.success) return result.output;
  const [issue] = result.issues;
  const key = issue.path?.map((step) => String(step.key)).join(".") ?? "";
  if (issue.type === "strict_object" && issue.path?.length === 1 && issue.path[0].origin === "key") {
    const known = Object.keys(schema.entries);
    const message = known.includes(key) ? `${subject} needs ${key}.` : unknownKeyMessage(key, known, subject);
    throw new CleatError("invalid", message);
  }
  // The value is left out of the message: it may be a token in the wrong place.
  const message = `${key.slice(0, 64)} ${issue.message}.`;
  if (issue.message.startsWith(OVER_LIMIT)) throw new CleatError("limit", message, { reason: "too_large" });
  throw new CleatError("invalid", message);
}

const ABORT_EARLY = { abortEarly: true };

const QUICK = quickParsers(REQUESTS);
const QUICK_ON_STREAM = quickParsers(STREAM_REQUESTS);

export function parseRequest<Name extends CommandName>(command: Name, input: unknown): Request<Name> {
  const parsed = QUICK.get(command)?.(input) ?? validate(command, REQUESTS[command], input);
  return checkCombination(command, parsed as Request<Name>);
}

export function parseStreamRequest<Name extends StreamCommandName>(command: Name, input: unknown): StreamRequest<Name> {
  const parsed = QUICK_ON_STREAM.get(command)?.(input) ?? validate(command, STREAM_REQUESTS[command], input);
  return checkCombination(command, parsed as StreamRequest<Name>);
}

export function setsContext(request: Request<"context">): boolean {
  return (request.context?.length ?? 0) > 0 || SETTING_NAMES.some((setting) => request[setting] !== undefined);
}

const READS = new Set<StreamCommandName>(["exists", "check", "ls", "show", "history", "follow"]);

/** Whether a validated request changes nothing, and so takes no place in the log. */
export function isRead(command: StreamCommandName, request: object): boolean {
  return command === "context" ? !setsContext(request as Request<"context">) : READS.has(command);
}

/** The names that a request touches. The access policy and the state machine must agree on them. */
export function namesOf(request: { name: string; names?: string[] }): string[] {
  return request.names ? [...new Set([request.name, ...request.names])] : [request.name];
}

function checkCombination<Parsed>(command: StreamCommandName, request: Parsed): Parsed {
  const rule = COMBINATIONS[command as CommandName] as ((request: Parsed) => string | undefined) | undefined;
  const problem = rule?.(request);
  if (problem !== undefined) throw new CleatError("invalid", problem);
  return request;
}

const ONE_LIFETIME = "Give ttl or until, not both.";

/** Rules that span keys. Each returns what is wrong, if anything is. */
const COMBINATIONS: { [Name in CommandName]?: (request: Request<Name>) => string | undefined } = {
  acquire(request) {
    if (request.wait !== undefined && request.timeout !== undefined)
      return "timeout is another name for wait; give one.";
    if (request.ttl !== undefined && request.until !== undefined) return ONE_LIFETIME;
    if (request.mode === "shared" && request.resources !== undefined) return "A shared grant takes no resources.";
    if ((request.steal || request.steal_below !== undefined) && !request.claim) return "To steal, give a claim.";
    if (request.names && namesOf(request).length > REQUEST_LIMITS.namesPerAcquire) {
      throw new CleatError("limit", `names ${OVER_LIMIT} ${REQUEST_LIMITS.namesPerAcquire} locks in all.`, {
        reason: "too_large",
      });
    }
    return undefined;
  },
  create: ({ ttl, until }) => (ttl !== undefined && until !== undefined ? ONE_LIFETIME : undefined),
  release: ({ token, force, if_held }) =>
    token || force || if_held ? undefined : "release needs the token that acquire returned, or force=true.",
  delete: ({ token, force }) => (token || force ? undefined : "delete needs a token, or force=true."),
  renew: ({ token }) => (token ? undefined : "renew needs the token that acquire returned."),
  downgrade: ({ token }) => (token ? undefined : "downgrade needs the token that acquire returned."),
  check: ({ token, id, fence }) =>
    [token, id, fence].filter((given) => given !== undefined).length === 1
      ? undefined
      : "check needs one of token, id and fence.",
  context: (request) =>
    setsContext(request) && !request.token ? "To set context, give a holder's token or the admin token." : undefined,
  admin(request) {
    const targets = [request.invalidate_token, request.pause_token, request.resume_token];
    const changes = targets.filter((target) => target !== undefined).length;
    if (changes > 1) return "Give only one of invalidate_token, pause_token and resume_token.";
    if (changes || request.get_token || request.generate_token || request.list_commands || request.list_tokens) return;
    return `admin needs one of ${Object.keys(REQUESTS.admin.entries).slice(1).join(", ")}.`;
  },
};
