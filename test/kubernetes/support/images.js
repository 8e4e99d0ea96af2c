// Builds images, and puts them where the pods can have them.
import { execFileSync, spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
export const FIRST_RELEASE = "419a62c";

/** A registry that the cluster pulls from. Without one, `load-image TAG` must copy an image to its machines. */
const REGISTRY = process.env.TEST_REGISTRY;
const REPOSITORY = `${REGISTRY ?? "localhost"}/cleat-test`;

const run = (program, args, input) =>
  execFileSync(program, args, { cwd: ROOT, input, maxBuffer: 1 << 28, stdio: "pipe" });

/** Of the working tree, or of a commit. The tag is the image's own id, so no machine can have an older one by it. */
export function buildImage(commit) {
  if (!REGISTRY && spawnSync("sh", ["-c", "command -v load-image"]).status !== 0) {
    throw new Error("Set TEST_REGISTRY to a registry that the cluster pulls from, or put load-image on the PATH.");
  }
  const archive = commit && run("git", ["archive", commit]);
  const id = String(run("docker", ["build", "--quiet", archive ? "-" : "."], archive)).trim();
  const tag = `id-${id.replace("sha256:", "").slice(0, 12)}`;
  const name = `${REPOSITORY}:${tag}`;
  run("docker", ["tag", id, name]);
  run(...(REGISTRY ? ["docker", ["push", name]] : ["load-image", [name]]));
  return { repository: REPOSITORY, tag, name };
}
