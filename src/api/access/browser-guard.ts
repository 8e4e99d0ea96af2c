// Keeps a web page from calling the node through its visitor's browser. Pages cannot forge the headers checked here.
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { CleatError } from "../../protocol/errors.js";
import { matchesPattern } from "./name-pattern.js";

/** In DNS rebinding, a page's own name is made to resolve to this node, so only the Host header gives it away. */
export function checkHost({ headers }: IncomingMessage, allowedHosts: readonly string[]): void {
  // No page can set a header that begins with Sec-, so a program that sends this one may use any name, as over gRPC.
  if (headers.host === undefined || headers["sec-cleat-client"] !== undefined) return;
  const name = headers.host.toLowerCase().replace(/\.?(?::\d*)?$/, "");
  if (isIP(name.replace(/^\[(.*)\]$/, "$1")) || name === "localhost" || name.endsWith(".localhost")) return;
  if (allowedHosts.some((pattern) => matchesPattern(pattern, name))) return;
  const shown = JSON.stringify(name.slice(0, 255));
  throw new CleatError("denied", `This node does not answer to the name ${shown}. Add it to allowed_hosts.`);
}

export function checkOrigin({ headers, method }: IncomingMessage, mayBeLinked: boolean): void {
  const site = headers["sec-fetch-site"];
  // Sec-Fetch-Site comes from the browser, so it is right even behind a proxy that rewrites Host.
  if (site === "same-origin") return;
  // Following a link changes nothing, and shows the linking page nothing.
  if (mayBeLinked && method === "GET" && headers["sec-fetch-mode"] === "navigate") return;
  const isOwn =
    headers.origin === undefined
      ? site === undefined || site === "none"
      : headers.origin.toLowerCase().replace(/^https?:\/\//, "") === headers.host?.toLowerCase();
  if (!isOwn) throw new CleatError("denied", "A web page of another origin may not call this node.");
}
