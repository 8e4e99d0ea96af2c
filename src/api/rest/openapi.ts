// `/openapi.json`. Its requests come from the schemas that validate them, so the two cannot differ.
import { readFileSync } from "node:fs";
import { toJsonSchema } from "@valibot/to-json-schema";
import type * as v from "valibot";
import { SETTING_NAMES } from "../../protocol/context.js";
import { COMMAND_NAMES, describeKey, REQUESTS, WATCH_REQUEST } from "../../protocol/requests.js";
import { MEMBER_REQUESTS } from "../membership.js";
import { READ_COMMANDS } from "./lock-routes.js";
import { COMMAND_REPLIES, ref, SHARED_SCHEMAS } from "./reply-schemas.js";

interface RequestSchema {
  readonly entries: Readonly<Record<string, v.GenericSchema>>;
}

interface Key {
  readonly name: string;
  readonly required: boolean;
  readonly description: string | undefined;
  readonly schema: object;
}

function keysOf({ entries }: RequestSchema, except: readonly string[] = []): Key[] {
  const keys = Object.entries(entries).filter(([name]) => !except.includes(name));
  return keys.map(([name, entry]) => {
    const schema = toJsonSchema(entry, {
      typeMode: "input",
      errorMode: "ignore",
      // The one custom schema is the object of context variables.
      overrideSchema: ({ valibotSchema }) =>
        valibotSchema.type === "custom" ? { type: "object", additionalProperties: true } : undefined,
    });
    delete schema.$schema;
    return { name, required: entry.type !== "optional", description: describeKey(entry), schema };
  });
}

function inQuery(keys: readonly Key[]): object[] {
  return keys.map((key) => ({ ...key, in: "query" }));
}

function inBody(keys: readonly Key[]): object {
  const required = keys.filter((key) => key.required).map((key) => key.name);
  const schema = {
    type: "object",
    properties: Object.fromEntries(keys.map(({ name, schema, description }) => [name, { ...schema, description }])),
    required,
    // Where a command sets context, any other key is a custom variable.
    additionalProperties: keys.some((key) => key.name === "context"),
  };
  const content = { "application/json": { schema }, "application/x-www-form-urlencoded": { schema } };
  return { required: required.length > 0, content };
}

const inPath = (name: string): object => ({ name, in: "path", required: true, schema: { type: "string" } });
const inHeader = (name: string, description: string): object => ({
  name,
  in: "header",
  description,
  schema: { type: "string" },
});
const IDEMPOTENCY_KEY = inHeader("Idempotency-Key", "A random UUID. A repeat within 10 minutes gets the same outcome");

function operation(id: string, summary: string, reply: object, rest: object = {}, type = "application/json"): object {
  const responses = {
    200: { description: "Success", content: { [type]: { schema: reply } } },
    default: { description: "An error", content: { "application/problem+json": { schema: ref("Problem") } } },
  };
  return { operationId: id, summary, ...rest, responses };
}

function lockPaths(): Record<string, object> {
  const paths: Record<string, object> = {};
  for (const command of COMMAND_NAMES) {
    const [summary, reply] = COMMAND_REPLIES[command];
    const request = REQUESTS[command];
    if (command === "ls") {
      paths["/v1/locks"] = { get: operation(command, summary, reply, { parameters: inQuery(keysOf(request)) }) };
      continue;
    }
    const writes = command === "context" ? [...SETTING_NAMES, "context", "token"] : [];
    const query = { parameters: inQuery(keysOf(request, ["name", ...writes])) };
    const body = { parameters: [IDEMPOTENCY_KEY], requestBody: inBody(keysOf(request, ["name"])) };
    paths[`/v1/locks/{name}/${command}`] = {
      parameters: [inPath("name")],
      post: operation(command, summary, reply, body),
      get: READ_COMMANDS.some((read) => read === command)
        ? operation(`get_${command}`, summary, reply, query)
        : undefined,
    };
    if (command === "show") {
      paths["/v1/locks/{name}"] = { parameters: [inPath("name")], get: operation("get_lock", summary, reply, query) };
    }
  }
  const anyObject = { type: "object", additionalProperties: true };
  paths["/v1/commands/{command}"] = {
    post: operation("run_command", "Any command, with the lock's name among its keys", anyObject, {
      parameters: [{ ...inPath("command"), schema: { type: "string", enum: COMMAND_NAMES } }, IDEMPOTENCY_KEY],
      requestBody: { content: { "application/json": { schema: anyObject } } },
    }),
  };
  const parameters = [...inQuery(keysOf(WATCH_REQUEST)), inHeader("Last-Event-ID", "The same as after")];
  paths["/v1/events"] = { get: operation("watch", "Follow events", ref("Event"), { parameters }, "text/event-stream") };
  return paths;
}

function clusterPaths(): Record<string, object> {
  const status = ref("Status");
  const body = (request: RequestSchema, ...except: string[]): object => ({
    requestBody: inBody(keysOf(request, except)),
  });
  return {
    "/v1/status": { get: operation("status", "This member's view of the cluster; needs no majority", status) },
    "/v1/members": {
      get: operation("list_members", "List the members", ref("Members")),
      post: operation("add_member", "Add a member, at first as a learner", status, body(MEMBER_REQUESTS.add)),
    },
    "/v1/members/{id}": {
      parameters: [inPath("id")],
      put: operation("update_member", "Change a member's peer address", status, body(MEMBER_REQUESTS.update, "id")),
      delete: operation("remove_member", "Remove a member", status),
    },
    "/v1/leader": { post: operation("transfer_leadership", "Move the lead", status, body(MEMBER_REQUESTS.transfer)) },
    "/v1/verify": { post: operation("verify", "Compare the members' states", ref("Verification")) },
    "/v1/backup": {
      get: operation("backup", "A backup, which holds every token", { type: "string" }, {}, "application/octet-stream"),
    },
    "/healthz": { get: operation("health", "Whether the process runs", ref("Health")) },
    "/readyz": { get: operation("readiness", "Whether this member can reach a majority", ref("Health")) },
    "/metrics": { get: operation("metrics", "Prometheus metrics", { type: "string" }, {}, "text/plain") },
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
      schemas: SHARED_SCHEMAS,
      securitySchemes: { signedToken: { type: "http", scheme: "bearer", bearerFormat: "JWT" } },
    },
  });
}
