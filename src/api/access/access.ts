import { X509Certificate } from "node:crypto";
import type { PeerCertificate } from "node:tls";
import type { Logger } from "pino";
import type { AccessRules } from "../../config/node-config.js";
import { CleatError } from "../../protocol/errors.js";
import { fingerprintOf } from "../../protocol/keys.js";
import { type Authority, PolicyCaller, type Proof } from "./policy-caller.js";
import type { RequestOrigin } from "./source-address.js";

/** What a transport knows of whoever sent a request. */
export interface Credentials extends RequestOrigin {
  readonly authorization: string | undefined;
  /** Only one that the client CA has signed. */
  readonly certificate: PeerCertificate | undefined;
  /** What is wrong with any other that the caller has shown. */
  readonly certificateProblem?: string | undefined;
}

const MOST_PROVEN = 1024;

/** The rules in force on this node, and the one place where credentials become a caller. */
export class Access implements Authority {
  readonly #clusterId: () => string | null;
  /** A caller sends one token with many requests, and checking its signature costs more than serving one. */
  readonly #proven = new Map<string, { readonly rules: AccessRules; readonly proof: Proof & { kind: "proven" } }>();

  constructor(
    public rules: AccessRules,
    readonly listensOnLoopback: boolean,
    readonly logger: Logger,
    clusterId: () => string | null,
  ) {
    this.#clusterId = clusterId;
  }

  async identify(credentials: Credentials): Promise<PolicyCaller> {
    const { authorization, certificate, certificateProblem } = credentials;
    const jwt = authorization === undefined ? undefined : /^\s*bearer\s+(\S+)\s*$/i.exec(authorization)?.[1];
    const proof: Proof = jwt === undefined ? { kind: "none" } : await this.#verify(jwt);
    return new PolicyCaller(this, credentials, proof, certificate ? identitiesOf(certificate) : [], certificateProblem);
  }

  async #verify(jwt: string): Promise<Proof> {
    if (this.rules.keys.size === 0) return { kind: "failed", problem: "is of no use here, as no policy names a key" };
    const clusterId = this.#clusterId();
    if (clusterId === null) throw new CleatError("unavailable", "This node has not joined a cluster yet.");
    const known = this.#proven.get(jwt);
    if (known?.rules === this.rules && Date.now() < known.proof.expiresAtMs) return known.proof;
    const { verifyToken } = await import("./signed-token.js");
    const { rules } = this;
    const proof = await verifyToken(jwt, rules.keys, clusterId);
    if (this.#proven.size >= MOST_PROVEN) this.#proven.clear();
    if (proof.kind === "proven") this.#proven.set(jwt, { rules, proof });
    return proof;
  }
}

const knownIdentities = new WeakMap<PeerCertificate, readonly string[]>();

function identitiesOf(certificate: PeerCertificate): readonly string[] {
  const identities = knownIdentities.get(certificate) ?? readIdentities(certificate);
  knownIdentities.set(certificate, identities);
  return identities;
}

function readIdentities(certificate: PeerCertificate): string[] {
  // Node gives an array for a subject with several common names, and no subject at all for an empty one.
  const commonNames = [(certificate.subject as PeerCertificate["subject"] | undefined)?.CN ?? []].flat();
  return [fingerprintOf(new X509Certificate(certificate.raw).publicKey), ...commonNames.map((name) => `cn:${name}`)];
}
