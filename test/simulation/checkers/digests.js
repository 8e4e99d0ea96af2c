/** Members' digests are equal, however each came by its records, unless a fault has made one wrong. */
export function checkDigests({ world }) {
  const wrong = new Set();
  world.on("misdigested", (id, index) => wrong.add(`${id} ${index}`));
  world.on("verdict", ({ index, findings }) => {
    const honest = findings.filter(({ id, digest }) => digest !== null && !wrong.has(`${id} ${index}`));
    if (honest.length > 1) world.count("digests compared");
    if (honest.every(({ digest }) => digest === honest[0].digest)) return;
    world.fail("digests", `Members that are alike gave different digests at index ${index}: ${JSON.stringify(honest)}`);
  });
}
