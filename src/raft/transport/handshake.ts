// The first four messages of a stream: the dialler's greeting, the listener's, the dialler's proof, the listener's.
// A proof is an HMAC of both greetings, each of which has a fresh nonce, so it is of no use on any other stream.
// The dialler proves first, so that merely connecting yields nothing to guess the secret from.
// A dialler that has two secrets sends a proof of each, and the listener answers with one that it knows.

import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import * as v from "valibot";
import type { MemberId } from "../application.js";
import { isMemberId } from "../names.js";
import { pack, unpack } from "../packing.js";
import { bytes, natural } from "../schemas.js";
import { SECRETS_DIFFER } from "./link-fault.js";

/** The versions of the peer protocol that this release speaks. Two members talk if their ranges overlap. */
const PROTOCOL = { oldest: 1, newest: 1 };
const PROOF_BYTES = 32;

const greetingSchema = v.object({
  oldest: natural,
  newest: natural,
  id: v.pipe(v.string(), v.check(isMemberId)),
  nonce: bytes,
  /** The first release does neither. */
  takesTwoProofs: v.optional(v.boolean()),
  takesDirect: v.optional(v.boolean()),
});

type Side = "dialler" | "listener";

export class HandshakeError extends Error {}

export class Handshake {
  readonly greeting: Buffer;
  /** Whether the other side may be dialled without gRPC. */
  takesDirect = false;
  readonly #side: Side;
  /** Those that are still in question, the newer first. */
  #secrets: string[];
  #theirs: Uint8Array | undefined;

  constructor(side: Side, id: MemberId, secret = "", oldSecret?: string) {
    this.#side = side;
    this.#secrets = oldSecret === undefined ? [secret] : [secret, oldSecret];
    this.greeting = pack({ ...PROTOCOL, id, nonce: randomBytes(16), takesTwoProofs: true, takesDirect: true });
  }

  get isGreeted(): boolean {
    return this.#theirs !== undefined;
  }

  /** Returns the id that the other side claims. */
  greeted(payload: Uint8Array): MemberId {
    let theirs: v.InferOutput<typeof greetingSchema>;
    try {
      theirs = v.parse(greetingSchema, unpack(payload));
    } catch {
      throw new HandshakeError("it does not speak the peer protocol");
    }
    if (theirs.oldest > PROTOCOL.newest || theirs.newest < PROTOCOL.oldest) {
      throw new HandshakeError(`peer protocol versions ${theirs.newest} and ${PROTOCOL.newest} are too far apart`);
    }
    this.#theirs = payload;
    this.takesDirect = theirs.takesDirect ?? false;
    if (this.#side === "dialler" && !theirs.takesTwoProofs) this.#secrets = this.#secrets.slice(-1);
    return theirs.id;
  }

  proof(): Buffer {
    return Buffer.concat(this.#secrets.map((secret) => this.#proofBy(this.#side, secret)));
  }

  verify(payload: Uint8Array): void {
    const proofs = [payload.subarray(0, PROOF_BYTES), payload.subarray(PROOF_BYTES)];
    const shared = this.#secrets.find((secret) => {
      const expected = this.#proofBy(this.#side === "dialler" ? "listener" : "dialler", secret);
      return proofs.some((proof) => proof.length === PROOF_BYTES && timingSafeEqual(proof, expected));
    });
    if (shared === undefined) throw new HandshakeError(SECRETS_DIFFER);
    this.#secrets = [shared];
  }

  #proofBy(side: Side, secret: string): Buffer {
    const greetings = [this.greeting, this.#theirs];
    if (this.#side === "listener") greetings.reverse();
    return createHmac("sha256", secret)
      .update(pack(["cleat peer", side, ...greetings]))
      .digest();
  }
}
