// `/openapi.json`. Its requests and replies come from the table of commands, so the two cannot differ.
import { readFileSync } from "node:fs";
import { COMMAND_NAMES, DEFINITIONS, WATCH_KEYS } from "../../protocol/commands.js";
import { SETTING_NAMES } from "../../protocol/context.js";
import { ERROR_CODES } from "../../protocol/errors.js";
import type { Field, FieldKind, Keys } from "../../protocol/fields.js";
import { REQUEST_LIMITS } from "../../protocol/limits.js";
import { EVENT, FLAT_CREATED, HOLDER, MEMBER, STATUS, VERIFICATION } from "../../protocol/replies.js";
import { array, integer, named, NAMED_SCHEMAS, object, type Shape, text, word } from "../../protocol/shapes.js";
import { MEMBER_REQUESTS } from "../membership.js";
import { answersGet, LISTINGS, subjectKeyOf } from "./lock-routes.js";
import { RENEWAL } from "./renewals-route.js";

const MEMBERS = named("Members", object({ members: array(MEMBER) }));
const HEALTH = named("Health", object({ status: text }));
const problem = { type: text, title: text, status: integer, detail: text, code: word(...Object.keys(ERROR_CODES)) };
const PROBLEM = named("Problem", object({ ...problem, reason: text, holders: array(HOLDER) }, Object.keys(problem)));

const anyOf = (...types: string[]): object => ({ anyOf: types.map((type) => ({ type })) });
const ANY_OBJECT = { schema: { type: "object", additionalProperties: true } };

/** Each kind of key takes its JSON form, and the text that a form sends. */
const INPUT_SCHEMAS: Record<FieldKind, object> = {
  text: text.schema,
  boolean: anyOf("boolean", "string", "number"),
  integer: anyOf("number", "string"),
  duration: anyOf("string", "number"),
  instant: anyOf("string", "number"),
  list: { anyOf: [array(text).schema, text.schema] },
  object: ANY_OBJECT.schema,
};

interface Key {
  readonly name: string;
  readonly required: boolean;
  readonly description: string | undefined;
  readonly schema: object;
}

function keysOf(keys: Keys, except: readonly string[] = []): Key[] {
  const toKey = ([name, field]: [string, Field]): Key => {
    const schema = field.keys ? objectOf(keysOf(field.keys)) : { ...INPUT_SCHEMAS[field.kind], ...field.bounds };
    return { name, required: !field.isOptional, description: field.about, schema };
  };
  return Object.entries(keys)
    .filter(([name]) => !except.includes(name))
    .map(toKey);
}

function objectOf(keys: readonly Key[]): object {
  return {
    type: "object",
    properties: Object.fromEntries(keys.map(({ name, schema, description }) => [name, { ...schema, description }])),
    required: keys.filter((key) => key.required).map((key) => key.name),
    // Where a command sets context, any other key is a custom variable.
    additionalProperties: keys.some((key) => key.name === "context"),
  };
}

function inQuery(keys: readonly Key[]): object[] {
  return keys.map((key) => ({ ...key, in: "query" }));
}

function inBody(keys: readonly Key[]): object {
  const schema = objectOf(keys);
  const content = { "application/json": { schema }, "application/x-www-form-urlencoded": { schema } };
  return { required: keys.some((key) => key.required), content };
}

const STRING = { type: "string" };
const inPath = (name: string): object => ({ name, in: "path", required: true, schema: STRING });
const inHeader = (name: string, description: string): object => ({ name, in: "header", description, schema: STRING });
const IDEMPOTENCY_KEY = inHeader("Idempotency-Key", "A random UUID. A repeat within 10 minutes gets the same outcome");
const POLLED = {
  parameters: [IDEMPOTENCY_KEY, inHeader("Cleat-Poll", "A duration: answer 202 after so long in the queue")],
  responses: {
    202: {
      description: "Still in the queue. Send the request again within 10 s",
      content: { "application/json": object({ queued: object({ id: integer }) }) },
    },
  },
};

function operation(id: string, summary: string, reply: Shape, rest: object = {}, type = "application/json"): object {
  const responses = {
    ...(rest as { responses?: object }).responses,
    200: { description: "Success", content: { [type]: reply } },
    default: { description: "An error", content: { "application/problem+json": PROBLEM } },
  };
  return { operationId: id, summary, ...rest, responses };
}

function lockPaths(): Record<string, object> {
  const paths: Record<string, object> = {};
  for (const command of COMMAND_NAMES) {
    const { summary, keys: request } = DEFINITIONS[command];
    const reply = command === "create" ? FLAT_CREATED : DEFINITIONS[command].reply;
    if (command in LISTINGS) {
      paths[LISTINGS[command as keyof typeof LISTINGS]] = {
        get: operation(command, summary, reply, { parameters: inQuery(keysOf(request)) }),
      };
      continue;
    }
    const writes = command === "context" ? [...SETTING_NAMES, "context", "token"] : [];
    const query = { parameters: inQuery(keysOf(request, ["name", ...writes])) };
    const requestBody = inBody(keysOf(request, [subjectKeyOf(command)]));
    const body = { parameters: [IDEMPOTENCY_KEY], requestBody, ...(command === "acquire" && POLLED) };
    paths[`/v1/locks/{name}/${command}`] = {
      parameters: [inPath("name")],
      post: operation(command, summary, reply, body),
      get: answersGet(command) ? operation(`get_${command}`, summary, reply, query) : undefined,
    };
    if (command === "show") {
      paths["/v1/locks/{name}"] = { parameters: [inPath("name")], get: operation("get_lock", summary, reply, query) };
    }
  }
  paths["/v1/commands/{command}"] = {
    post: operation("run_command", "Any command, with the lock's name among its keys", ANY_OBJECT, {
      parameters: [{ ...inPath("command"), schema: { type: "string", enum: COMMAND_NAMES } }, IDEMPOTENCY_KEY],
      requestBody: { content: { "application/json": ANY_OBJECT } },
    }),
  };
  const cancel = (id: string, parameters: object[], except: string[]): object => ({
    post: operation(id, "Undo the acquire that has these keys and this Idempotency-Key", object({}), {
      parameters: [...parameters, { ...IDEMPOTENCY_KEY, required: true }],
      requestBody: inBody(keysOf(DEFINITIONS.acquire.keys, except)),
    }),
  });
  paths["/v1/locks/{name}/acquire/cancel"] = cancel("cancel_acquire", [inPath("name")], ["name"]);
  paths["/v1/commands/acquire/cancel"] = cancel("cancel_acquire_command", [], []);
  const grants = {
    type: "array",
    items: objectOf(keysOf(DEFINITIONS.renew.keys, ["ttl"])),
    maxItems: REQUEST_LIMITS.renewalsPerRequest,
  };
  paths["/v1/renewals"] = {
    post: operation("renew_many", "Renew several grants", object({ renewals: array(RENEWAL) }), {
      requestBody: { required: true, content: { "application/json": object({ grants: { schema: grants } }) } },
    }),
  };
  const parameters = [...inQuery(keysOf(WATCH_KEYS)), inHeader("Last-Event-ID", "The same as after")];
  paths["/v1/events"] = { get: operation("watch", "Follow events", EVENT, { parameters }, "text/event-stream") };
  return paths;
}

function clusterPaths(): Record<string, object> {
  const body = (request: Keys, ...except: string[]): object => ({ requestBody: inBody(keysOf(request, except)) });
  return {
    "/v1/status": { get: operation("status", "This member's view of the cluster; needs no majority", STATUS) },
    "/v1/members": {
      get: operation("list_members", "List the members", MEMBERS),
      post: operation("add_member", "Add a member, at first as a learner", STATUS, body(MEMBER_REQUESTS.add)),
    },
    "/v1/members/{id}": {
      parameters: [inPath("id")],
      put: operation("update_member", "Change a member's peer address", STATUS, body(MEMBER_REQUESTS.update, "id")),
      delete: operation("remove_member", "Remove a member", STATUS),
    },
    "/v1/leader": { post: operation("transfer_leadership", "Move the lead", STATUS, body(MEMBER_REQUESTS.transfer)) },
    "/v1/verify": { post: operation("verify", "Compare the members' states", VERIFICATION) },
    "/v1/backup": {
      get: operation("backup", "A backup, which holds every token", text, {}, "application/octet-stream"),
    },
    "/healthz": { get: operation("health", "Whether the process runs", HEALTH) },
    "/readyz": { get: operation("readiness", "Whether this member can reach a majority", HEALTH) },
    "/metrics": { get: operation("metrics", "Prometheus metrics", text, {}, "text/plain") },
  };
}

let document: object | undefined;

export function openApiDocument(): object {
  if (document) return document;
  const manifest = readFileSync(new URL("../../../package.json", import.meta.url), "utf8");
  const { version, description } = JSON.parse(manifest) as Record<string, string>;
  return (document = {
    openapi: "3.1.0",
    info: { title: "Cleat", version, description },
    security: [{}, { signedToken: [] }],
    paths: { ...lockPaths(), ...clusterPaths() },
    components: {
      schemas: NAMED_SCHEMAS,
      securitySchemes: { signedToken: { type: "http", scheme: "bearer", bearerFormat: "JWT" } },
    },
  });
}
