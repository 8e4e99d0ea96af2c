import { createHash } from "node:crypto";

/** Choices that follow from the seed and the label alone, so that one actor's luck does not shift another's. */
export function seededRandom(seed, label = "") {
  let draws = 0;
  const fraction = () => createHash("md5").update(`${seed} ${label} ${draws++}`).digest().readUInt32BE(0) / 2 ** 32;
  const between = (least, most) => least + Math.floor(fraction() * (most - least + 1));
  return {
    between,
    chance: (probability) => fraction() < probability,
    pick: (items) => items[between(0, items.length - 1)],
    shuffled: (items) =>
      items
        .map((item) => ({ item, rank: fraction() }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
    bytes: (length) => Buffer.from(Array.from({ length }, () => between(0, 255))),
  };
}
