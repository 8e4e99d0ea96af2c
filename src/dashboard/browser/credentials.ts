// The two ways to prove a key from the page. Both live in this tab's memory alone.
import { pkcs8Of } from "./key-file.js";

export interface Credential {
  /** When it stops being of use, by the node's clock. */
  readonly expiresAtMs: number;
  token(nowMs: number): Promise<string>;
}

const LIFETIME_SECONDS = 120;

/** A PKCS #8 file is tried as each of these in turn. */
const ALGORITHMS = [
  { alg: "EdDSA", name: "Ed25519" },
  { alg: "ES256", name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" },
  { alg: "ES384", name: "ECDSA", namedCurve: "P-384", hash: "SHA-384" },
  { alg: "ES512", name: "ECDSA", namedCurve: "P-521", hash: "SHA-512" },
  { alg: "RS256", name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" },
];

const USE_A_TOKEN = "Paste a token from the command line instead.";

/** Takes what `cleat token` prints, also as a terminal wraps it or a header has it. */
export function fromToken(pasted: string): Credential {
  const token = pasted.replace(/^\s*(?:authorization:\s*)?bearer\s/i, "").replace(/[\s"']/g, "");
  const expiresAtMs = expiryOf(token);
  if (expiresAtMs === undefined) throw new Error("That is not a signed token. Paste what cleat token prints.");
  return { expiresAtMs, token: () => Promise.resolve(token) };
}

function expiryOf(token: string): number | undefined {
  const claims = /^[\w-]+\.([\w-]+)\.[\w-]+$/.exec(token)?.[1] ?? "";
  try {
    const { exp } = JSON.parse(atob(claims.replaceAll("-", "+").replaceAll("_", "/"))) as { exp?: unknown };
    return typeof exp === "number" ? exp * 1000 : undefined;
  } catch {
    return undefined;
  }
}

/** The browser keeps the key where no script can read it back, and only its signatures are sent. */
export async function fromKey(file: Uint8Array, clusterId: string): Promise<Credential> {
  if (!isSecureContext) throw new Error(`Browsers sign only on HTTPS or localhost. ${USE_A_TOKEN}`);
  const der = pkcs8Of(file);
  for (const algorithm of ALGORITHMS) {
    const key = await crypto.subtle.importKey("pkcs8", der, algorithm, false, ["sign"]).catch(() => undefined);
    if (!key) continue;
    const token = async (nowMs: number): Promise<string> => {
      const claims = { aud: clusterId, exp: Math.floor(nowMs / 1000) + LIFETIME_SECONDS };
      const signed = `${encodeJson({ alg: algorithm.alg, typ: "JWT" })}.${encodeJson(claims)}`;
      const signature = await crypto.subtle.sign(algorithm, key, new TextEncoder().encode(signed));
      return `${signed}.${encode(new Uint8Array(signature))}`;
    };
    return { expiresAtMs: Infinity, token };
  }
  throw new Error(`This browser cannot read that key. It takes PKCS #8 without a passphrase. ${USE_A_TOKEN}`);
}

function encodeJson(value: object): string {
  return encode(new TextEncoder().encode(JSON.stringify(value)));
}

function encode(bytes: Uint8Array): string {
  const base64 = btoa(String.fromCharCode(...bytes));
  return base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
