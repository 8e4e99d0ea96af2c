// Builds images, and puts them where the pods can have them.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { copyOfCheckout, ROOT } from "../../package/support/npm.js";
import { temporaryDirectory } from "../../support/cluster.js";
import { firstRelease } from "../../upgrade/support/release.js";

/** A registry that the cluster pulls from. Without one, `load-image TAG` must copy an image to its machines. */
const REGISTRY = process.env.TEST_REGISTRY;
const REPOSITORY = `${REGISTRY ?? "localhost"}/cleat-test`;

const run = (program, args) => execFileSync(program, args, { cwd: ROOT, maxBuffer: 1 << 28, stdio: "pipe" });

/** The tag is the image's own id, so no machine can have an older one by it. */
function publish(directory) {
  if (!REGISTRY && spawnSync("sh", ["-c", "command -v load-image"]).status !== 0) {
    throw new Error("Set TEST_REGISTRY to a registry that the cluster pulls from, or put load-image on the PATH.");
  }
  const id = String(run("docker", ["build", "--quiet", directory])).trim();
  const tag = `id-${id.replace("sha256:", "").slice(0, 12)}`;
  const name = `${REPOSITORY}:${tag}`;
  run("docker", ["tag", id, name]);
  run(...(REGISTRY ? ["docker", ["push", name]] : ["load-image", [name]]));
  return { repository: REPOSITORY, tag, name };
}

/** From the same copy as the tests of Compose, so that they share its layers. */
export const buildImage = () => publish(copyOfCheckout());

export const releasedFile = (path) => String(run("git", ["show", `419a62c:${path}`]));

/** By the last stage of its own Dockerfile. The upgrade tests' build replaces the first, which would need a network. */
export function buildFirstRelease() {
  const directory = temporaryDirectory();
  cpSync(join(firstRelease().program, "../.."), directory, { recursive: true, verbatimSymlinks: true });
  const lastStage = releasedFile("Dockerfile").replace(/^FROM .*?^FROM /ms, "FROM ");
  writeFileSync(
    join(directory, "Dockerfile"),
    lastStage.replaceAll("--from=build ", "").replace(/(?<=^COPY.*)\/opt\/cleat\//gm, ""),
  );
  writeFileSync(join(directory, "LICENSE"), releasedFile("LICENSE"));
  return publish(directory);
}
