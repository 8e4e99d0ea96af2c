// The shapes that both a disk and a peer hand us. Nothing reaches the core without passing one of these.

import * as v from "valibot";
import { MAX_NAME_LENGTH } from "./names.js";

export const natural = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const name = v.pipe(v.string(), v.maxLength(MAX_NAME_LENGTH));
export const nameIfAny = v.undefinedable(name);
export const bytes = v.custom<Uint8Array>((value) => value instanceof Uint8Array);

export const position = v.object({ index: natural, term: natural });

const configuration = v.object({
  index: natural,
  members: v.array(v.object({ id: name, address: name, storeId: nameIfAny, voter: v.boolean() })),
  requests: v.array(name),
});

export const checkpoint = v.object({ ...position.entries, configuration });

const single = { term: natural, firstIndex: natural, count: v.literal(1) };

export const entry = v.variant("kind", [
  v.object({ kind: v.literal("run"), ...single, count: v.pipe(natural, v.minValue(1)), data: bytes }),
  v.object({ kind: v.literal("noop"), ...single }),
  v.object({ kind: v.literal("configuration"), ...single, configuration }),
]);
