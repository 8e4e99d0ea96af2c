// Serves the page. Its scripts are compiled from browser/, and the build copies the rest from static/.
import { readFile } from "node:fs/promises";
import type { ServerResponse } from "node:http";
import { send, sendJson } from "../api/rest/responses.js";
import type { Route } from "../api/rest/route.js";
import { CleatError, hasCode } from "../protocol/errors.js";

const HEADERS = {
  "content-security-policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // With no policy allowed, the browser refuses to turn any string into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join("; "),
  "x-frame-options": "DENY",
  "referrer-policy": "no-referrer",
  "cross-origin-resource-policy": "same-origin",
};

const KINDS = new Map([
  ["html", { directory: "static", type: "text/html; charset=utf-8" }],
  ["css", { directory: "static", type: "text/css; charset=utf-8" }],
  ["svg", { directory: "static", type: "image/svg+xml" }],
  ["js", { directory: "browser", type: "text/javascript; charset=utf-8" }],
]);

export function dashboardRoutes(): Route[] {
  // Read on first request, so that a node serves locks even where the page was left out of the build.
  const texts = new Map<string, string>();

  async function sendFile(response: ServerResponse, file: string): Promise<void> {
    const kind = KINDS.get(/^[a-z-]+\.([a-z]+)$/.exec(file)?.[1] ?? "");
    if (!kind) throw new CleatError("not_found", "The dashboard has no such file.");
    const text = texts.get(file) ?? (await readAsset(`${kind.directory}/${file}`));
    texts.set(file, text);
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    send(response, 200, kind.type, text);
  }

  const page: Route["handle"] = ({ response }) =>
    sendFile(response, "index.html").catch((error: unknown) => {
      if (!hasCode(error, "not_found")) throw error;
      throw new CleatError("not_found", "This build has no dashboard. Make it with: npm run build");
    });

  const asset: Route["handle"] = ({ response, params }) => sendFile(response, params.file ?? "");
  // A bad token refuses nothing by itself, so without this the page could not tell of one until it mattered.
  const proof: Route["handle"] = async ({ response, identify }) => {
    const { proof } = await identify();
    sendJson(response, { problem: proof.kind === "failed" ? proof.problem : null });
  };

  return [
    { method: "GET", path: "/", handle: page },
    { method: "GET", path: "/dashboard/proof", handle: proof },
    { method: "GET", path: "/dashboard/:file", handle: asset },
  ];
}

async function readAsset(path: string): Promise<string> {
  try {
    return await readFile(new URL(path, import.meta.url), "utf8");
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (code !== "ENOENT" && code !== "ENAMETOOLONG") throw cause;
    throw new CleatError("not_found", "The dashboard has no such file.", { cause });
  }
}
