import { CleatError } from "../../protocol/errors.js";
import type { Backend } from "../backend.js";
import type { MemberRequestName } from "../membership.js";
import { send, sendJson } from "./responses.js";
import type { Route } from "./route.js";

/** The cluster's members, and this node's health. All but the admin actions answer anyone, and without a majority. */
export function clusterRoutes(backend: Backend, countConnections: () => number): Route[] {
  const { member, metrics } = backend;
  const change =
    (kind: MemberRequestName): Route["handle"] =>
    async ({ response, params, pairs, identify }) => {
      const input = { ...Object.fromEntries(await pairs()), ...params };
      sendJson(response, await backend.membership.change(kind, input, await identify()));
    };
  const verify: Route["handle"] = async ({ response, pairs, identify, signal }) => {
    const input = Object.fromEntries(await pairs());
    sendJson(response, await backend.membership.verify(input, await identify(), signal));
  };
  const scrape: Route["handle"] = async ({ response }) =>
    send(response, 200, metrics.contentType, await metrics.render(member, backend.health, countConnections()));
  const get = (path: string, read: () => unknown): Route => ({
    method: "GET",
    path,
    handle: async ({ response }) => sendJson(response, await read()),
  });
  const ready = async (): Promise<object> => {
    if (await backend.isReady()) return { status: "ready" };
    member.requireTrustedState();
    throw new CleatError("unavailable", "This node cannot reach a majority, is catching up, or is shutting down.");
  };

  return [
    get("/v1/status", () => backend.status()),
    get("/v1/members", () => ({ members: member.status().members })),
    { method: "POST", path: "/v1/members", handle: change("add") },
    { method: "PUT", path: "/v1/members/:id", handle: change("update") },
    { method: "DELETE", path: "/v1/members/:id", handle: change("remove") },
    { method: "POST", path: "/v1/leader", handle: change("transfer") },
    { method: "POST", path: "/v1/verify", handle: verify },
    get("/openapi.json", async () => (await import("./openapi.js")).openApiDocument()),
    { ...get("/healthz", () => ({ status: "ok" })), anyHost: true },
    { ...get("/readyz", ready), anyHost: true },
    { method: "GET", path: "/metrics", anyHost: true, handle: scrape },
  ];
}
