import { type ServerResponse, STATUS_CODES } from "node:http";
import { type CleatError, ERROR_CODES } from "../../protocol/errors.js";

export function send(response: ServerResponse, status: number, contentType: string, body: string): void {
  response.writeHead(status, {
    "content-type": contentType,
    "content-length": Buffer.byteLength(body),
    // Replies hold tokens and users' text: no cache may keep one, and no browser may take one for a page.
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
  });
  response.end(body);
}

export function sendJson(response: ServerResponse, value: unknown, status = 200): void {
  send(response, status, "application/json", `${JSON.stringify(value)}\n`);
}

function statusOf(error: CleatError): number {
  return error.reason === "too_large" ? 413 : ERROR_CODES[error.code].http;
}

/** The error as RFC 9457 has it. */
export function toProblem(error: CleatError, status = statusOf(error)): object {
  const { code, message, reason, holders } = error;
  const inTheWay = code === "busy" || code === "timeout" || holders.length > 0 ? holders : undefined;
  return { type: "about:blank", title: STATUS_CODES[status], status, detail: message, code, reason, holders: inTheWay };
}

export function sendProblem(response: ServerResponse, error: CleatError, status = statusOf(error)): void {
  if (status === 429 || status === 503) response.setHeader("retry-after", "1");
  send(response, status, "application/problem+json", `${JSON.stringify(toProblem(error, status))}\n`);
}
