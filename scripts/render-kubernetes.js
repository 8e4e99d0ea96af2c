// Writes the files that are made from the Helm chart, and the chart's copy of the alerts. It needs `helm`.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const MADE = "`npm run render:kubernetes` makes this file from";

/** The namespace is not known, so no host name has it. */
const VALUES = {
  image: { repository: "registry.example.com/cleat" },
  config: { allowed_hosts: ["cleat", "*.cleat-peers", "*.svc", "*.svc.cluster.local"] },
};

/** @type {(about: string, values: object, ...flags: string[]) => string} */
function render(about, values, ...flags) {
  const args = ["template", "cleat", join(ROOT, "deploy/helm/cleat"), "--no-hooks", "--values", "-", ...flags];
  const documents = execFileSync("helm", args, { input: JSON.stringify({ ...VALUES, ...values }), encoding: "utf8" })
    // These mean nothing without Helm.
    .replace(/^# Source: .*\n|^ *annotations:(?:\n *checksum\/config:| \{ helm\.sh).*\n/gm, "")
    .split(/^---\n/m)
    .flatMap((document) => document.trim() || []);
  return `# ${about}\n# ${MADE} the Helm chart.\n${documents.join("\n---\n")}\n`;
}

/** @type {() => Record<string, string>} */
export const renderedFiles = () => ({
  "deploy/helm/cleat/files/alerts.yml": `# ${MADE} deploy/alerts.yml.\n${readFileSync(join(ROOT, "deploy/alerts.yml"), "utf8")}`,
  "deploy/kubernetes.yaml": render(
    'Three members, for any namespace. They need the secret "cleat" and your own image: docs/kubernetes.md has the steps.',
    {},
  ),
  "deploy/kubernetes-restore.yaml": render(
    "The first member's disk, and a pod in which to restore a backup to it: docs/kubernetes.md has the steps.",
    { restore: true },
    "--show-only=templates/restore.yaml",
  ),
});

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [file, text] of Object.entries(renderedFiles())) writeFileSync(join(ROOT, file), text);
}
