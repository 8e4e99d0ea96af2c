// The keys of a request, from its query string and its body.
import type { IncomingMessage } from "node:http";
import { decodeText } from "../../config/text-file.js";
import type { Overload } from "../../overload/overload.js";
import { nextTurn, SMALL_REQUEST_BYTES } from "../../overload/request-throttle.js";
import { CleatError } from "../../protocol/errors.js";
import { REQUEST_LIMITS, tooLarge, tooManyValues } from "../../protocol/limits.js";
import type { Pair } from "../../protocol/pairs.js";

/** What an HTTP/2 body may take outside the budget: enough for a release, as one connection can carry thousands. */
const FREE_HTTP2_BYTES = 2048;

export function readPairs(request: IncomingMessage, query: string, overload: Overload): Pair[] | Promise<Pair[]> {
  const { "content-length": length, "transfer-encoding": encoding, "content-type": type = "" } = request.headers;
  const isOfUnknownLength = request.httpVersionMajor === 2 ? length === undefined : encoding !== undefined;
  const hasBody = request.method !== "GET" && (isOfUnknownLength || Number(length) > 0);
  if (!hasBody) return formPairs(query);
  const body = isMultipart(type) ? null : takeSmallBody(request);
  return body ? formPairs(query).concat(bodyPairs(body, type)) : awaitPairs(request, query, type, overload);
}

async function awaitPairs(request: IncomingMessage, query: string, type: string, overload: Overload): Promise<Pair[]> {
  const body = await readBody(request, overload);
  const pairs = formPairs(query).concat(isMultipart(type) ? await multipartPairs(body, type) : bodyPairs(body, type));
  if (body.length > SMALL_REQUEST_BYTES) await nextTurn();
  return pairs;
}

/** Null unless all of it is here already. */
function takeSmallBody(request: IncomingMessage): Buffer | null {
  const isHere = request.httpVersionMajor === 1 && request.complete && request.readableLength <= SMALL_REQUEST_BYTES;
  return isHere && request.readableLength > 0 ? (request.read() as Buffer | null) : null;
}

function readBody(request: IncomingMessage, overload: Overload): Promise<Buffer> {
  const freeBytes = request.httpVersionMajor === 2 ? FREE_HTTP2_BYTES : SMALL_REQUEST_BYTES;
  let counted = 0;
  const reading = new Promise<Buffer>((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const refuse = (message: string, reason: "too_large" | "overloaded"): void => {
      // The rest is read and dropped: closing now could reset the connection before the caller has seen why.
      request.off("data", onData).resume();
      chunks.length = 0;
      reject(new CleatError("limit", message, { reason }));
    };
    const refuseSize = (): void =>
      refuse(`The request is over the limit of ${REQUEST_LIMITS.requestBytes} bytes.`, "too_large");
    const onData = (chunk: Buffer): void => {
      chunks.push(chunk);
      if ((size += chunk.length) > REQUEST_LIMITS.requestBytes) return refuseSize();
      // A small body is outside the budget, so that slow uploads cannot keep a release out.
      const more = Math.max(0, size - freeBytes) - counted;
      if (more > overload.arrivingBytesLeft) {
        return refuse("This node is at its limit of large requests that are still arriving.", "overloaded");
      }
      overload.arrivingBytesLeft -= more;
      counted += more;
    };
    const onCut = (): void => reject(new CleatError("invalid", "The request ended before its body did."));
    // Over HTTP/2, a request that is cut off reports `aborted` and then emits `end` as if it were complete.
    if (request.destroyed || request.aborted) return onCut();
    if (Number(request.headers["content-length"]) > REQUEST_LIMITS.requestBytes) return refuseSize();
    request.on("data", onData).on("error", onCut).on("aborted", onCut);
    request.on("end", () => resolve(Buffer.concat(chunks)));
  });
  // A large body is still counted while it waits for its turn to be parsed.
  const inTurn = (body: Buffer): Buffer | Promise<Buffer> =>
    counted === 0 ? body : overload.throttle.enterLarge().then(() => body);
  return reading.then(inTurn).finally(() => (overload.arrivingBytesLeft += counted));
}

const isMultipart = (contentType: string): boolean => /^multipart\/form-data/i.test(contentType);

function bodyPairs(body: Buffer, contentType: string): Pair[] {
  const text = decodeText(body)?.trim();
  if (text === undefined) throw new CleatError("invalid", "The body is not UTF-8 text.");
  if (text === "") return [];
  // `curl -d` calls everything a form, so the first character counts for more than the content type.
  return /^[{[]/.test(text) || /[/+]json\b/i.test(contentType) ? jsonPairs(text) : formPairs(text);
}

const [QUOTE, BACKSLASH, COMMA, BRACKET, BRACE] = Buffer.from('"\\,[{');

/** An upper bound on the number of values in JSON text, found without parsing it. */
function countValues(text: string): number {
  let [count, isInString] = [1, false];
  for (let at = 0; at < text.length; at++) {
    const letter = text.charCodeAt(at);
    if (letter === QUOTE) isInString = !isInString;
    else if (letter === BACKSLASH) at++;
    else if (!isInString && (letter === COMMA || letter === BRACKET || letter === BRACE)) count++;
  }
  return count;
}

function occursMoreThan(most: number, text: string | Buffer, part: string): boolean {
  let count = 0;
  for (let at = text.indexOf(part); at >= 0 && count <= most; at = text.indexOf(part, at + 1)) count++;
  return count > most;
}

function jsonPairs(text: string): Pair[] {
  if (text.length > REQUEST_LIMITS.values && countValues(text) > REQUEST_LIMITS.values) throw tooManyValues();
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which may hold a token.
    const position = /at position \d+/.exec(String(error))?.[0];
    throw new CleatError("invalid", `The body is not valid JSON${position ? ` (${position})` : ""}.`);
  }
  if (typeof value !== "object" || Array.isArray(value)) {
    throw new CleatError("invalid", 'The body must be a JSON object of keys, such as {"ttl": "30s"}.');
  }
  return Object.entries(value ?? {});
}

/** An unescaped `+` before a time's zone arrives as a space. */
const ZONE_AFTER_SPACE = /(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$/;

function formPairs(text: string): Pair[] {
  if (text === "") return [];
  if (occursMoreThan(REQUEST_LIMITS.values, text, "&")) throw tooManyValues();
  const mayHaveReplacement = /\ufffd|%ef%bf%bd/i.test(text);
  return Array.from(new URLSearchParams(text), ([key, value]) => {
    // Bytes that are not UTF-8 all decode to one character, which would make two names the same lock.
    if (value.includes("\ufffd") && !mayHaveReplacement) {
      throw new CleatError("invalid", `${key.slice(0, 64)} is not percent-encoded UTF-8. Write a % sign as %25.`);
    }
    return [key, key === "until" ? value.slice(0, 100).replace(ZONE_AFTER_SPACE, "$1+$2") : value];
  });
}

async function multipartPairs(body: Buffer, contentType: string): Promise<Pair[]> {
  const { formParts } = REQUEST_LIMITS;
  const boundary = /;\s*boundary="?([^";]*)/i.exec(contentType)?.[1]?.trim() ?? "";
  if (occursMoreThan(formParts, body, `\r\n--${boundary}`)) {
    throw tooLarge(`The form is over the limit of ${formParts} parts.`);
  }
  try {
    const form = await new Response(body, { headers: { "content-type": contentType } }).formData();
    return await Promise.all(
      Array.from(form, async ([key, value]) => [key, typeof value === "string" ? value : await value.text()] as const),
    );
  } catch {
    throw new CleatError("invalid", "The body is not a valid multipart form.");
  }
}
