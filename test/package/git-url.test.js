import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { applicationWith, copyOfCheckout, run } from "./support/npm.js";
import { useWholePackage } from "./support/whole-package.js";

test("the package works when installed from a git URL", async (t) => {
  const source = copyOfCheckout();
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  await run(source, "git", "init", "--quiet");
  await run(source, "git", "add", "--all");
  await run(source, "git", ...identity, "commit", "--quiet", "--message", "Package");
  await useWholePackage(t, await applicationWith(`git+${pathToFileURL(source)}`));
});
