import { CleatError } from "../protocol/errors.js";
import { isKeyMaterial } from "../protocol/pem.js";
import { DEFAULT_PORT } from "../protocol/ports.js";
import { quoted } from "../protocol/quoting.js";

const DEV_ENDPOINTS = [0, 1, 2].map((node) => `127.0.0.1:${DEFAULT_PORT + node}`);
const ENDPOINT = /^(?:(https?|grpcs?):\/\/)?(\[[0-9a-f:.]+\]|[\w.-]*)(?::(\d{1,5}))?\/?$/i;

/** Reads endpoints as people write them: `host`, `host:port`, `:port`, `[::1]:port`, or a URL. */
export function parseEndpoints(given: string | readonly string[] | undefined): {
  endpoints: string[];
  wantsTls: boolean;
  /** None were given. The first is then also where a lone `cleat serve` listens, and the others may be anything. */
  areDefault: boolean;
} {
  const texts = [given ?? process.env.CLEAT_ENDPOINTS ?? ""].flat().map(String);
  if (texts.some(isKeyMaterial)) throw new CleatError("invalid", "endpoints must be host:port, and not a key.");
  const words = texts.flatMap((text) => text.split(/[\s,]+/));
  const listed = words.filter((word) => word !== "");
  if (listed.length === 0 && given !== undefined)
    throw new CleatError("invalid", "endpoints must name at least one node.");
  let wantsTls = false;
  const endpoints = (listed.length > 0 ? listed : DEV_ENDPOINTS).map((word) => {
    const [, scheme, host, port = DEFAULT_PORT] = ENDPOINT.exec(/^\d+$/.test(word) ? `:${word}` : word) ?? [];
    // No name in DNS has so long a part, and a secret must not be sent to a resolver.
    if (host === undefined || /[^.]{64}/.test(host) || !(Number(port) >= 1 && Number(port) <= 65_535)) {
      throw new CleatError("invalid", `The endpoint ${quoted(word)} must be host:port, such as 10.0.0.1:7777.`);
    }
    wantsTls ||= scheme?.toLowerCase().endsWith("s") ?? false;
    return `${host || "127.0.0.1"}:${Number(port)}`;
  });
  return { endpoints: [...new Set(endpoints)], wantsTls, areDefault: listed.length === 0 };
}

export function shuffled(endpoints: readonly string[], random: () => number): string[] {
  const left = [...endpoints];
  return endpoints.flatMap(() => left.splice(Math.floor(random() * left.length), 1));
}
