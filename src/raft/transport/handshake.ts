// The first four messages of a stream: the dialler's greeting, the listener's, the dialler's proof, the listener's.
// A proof is an HMAC of both greetings, each of which has a fresh nonce, so it is of no use on any other stream.
// The dialler proves first, so that merely connecting yields nothing to guess the secret from.

import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import * as v from "valibot";
import type { MemberId } from "../application.js";
import { isMemberId } from "../names.js";
import { pack, unpack } from "../packing.js";
import { bytes, natural } from "../schemas.js";

/** The versions of the peer protocol that this release speaks. Two members talk if their ranges overlap. */
const PROTOCOL = { oldest: 1, newest: 1 };

const greetingSchema = v.object({
  oldest: natural,
  newest: natural,
  id: v.pipe(v.string(), v.check(isMemberId)),
  nonce: bytes,
});

type Side = "dialler" | "listener";

export class HandshakeError extends Error {}

export class Handshake {
  readonly greeting: Buffer;
  readonly #side: Side;
  readonly #secret: string | undefined;
  #theirs: Uint8Array | undefined;

  constructor(side: Side, id: MemberId, secret: string | undefined) {
    this.#side = side;
    this.#secret = secret;
    this.greeting = pack({ ...PROTOCOL, id, nonce: randomBytes(16) });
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
    return theirs.id;
  }

  proof(): Buffer {
    return this.#proofBy(this.#side);
  }

  verify(proof: Uint8Array): void {
    const expected = this.#proofBy(this.#side === "dialler" ? "listener" : "dialler");
    if (proof.length !== expected.length || !timingSafeEqual(proof, expected)) {
      throw new HandshakeError("the peer secrets differ");
    }
  }

  #proofBy(side: Side): Buffer {
    const greetings = [this.greeting, this.#theirs];
    if (this.#side === "listener") greetings.reverse();
    return createHmac("sha256", this.#secret ?? "")
      .update(pack(["cleat peer", side, ...greetings]))
      .digest();
  }
}
