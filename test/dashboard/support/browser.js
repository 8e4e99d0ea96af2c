// The system's own Chromium, on pages that must break no rule of theirs and ask no other host for anything.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after } from "node:test";
import { chromium } from "playwright-core";
import { eventually } from "../../support/cluster.js";

const executablePath = (process.env.PATH ?? "")
  .split(delimiter)
  .flatMap((directory) => [join(directory, "chromium"), join(directory, "chromium-browser")])
  .find((path) => existsSync(path));

/** Options for a test that needs the browser. In CI nothing is skipped, so that the test fails instead. */
export const IN_BROWSER = { skip: !executablePath && process.env.CI !== "true" && "needs chromium on the PATH" };

/** A name for this machine that the browser does not take for localhost, so that plain HTTP to it is not trusted. */
export const INSECURE_HOST = "cleat.test";
const args = [
  "--disable-background-networking",
  "--no-proxy-server",
  `--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1`,
];

let launching;
after(async () => (await launching?.catch(() => undefined))?.close());

/** Opens a node's page until the test ends. The other options are those of Playwright's `newContext`. */
export async function openPage(t, node, { hash = "", prepare, ...options } = {}) {
  assert.ok(executablePath, "There is no chromium on the PATH.");
  launching ??= chromium.launch({ executablePath, args });
  const context = await (await launching).newContext(options);
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.stack));
  // Chromium logs every reply that is not a success, and the page expects some.
  page.on("console", (message) => message.text().startsWith("Failed to load resource") || faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(`${node.url}/`) || faults.push(request.url()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await prepare?.(page);
  await page.goto(`${node.url}/${hash}`);
  return page;
}

export const lockHash = (name) => `#lock=${encodeURIComponent(name)}`;

/** Waits until what the locator finds reads as the pattern does. */
export function shows(locator, pattern) {
  return eventually(async () => assert.match(await locator.innerText(), pattern) ?? true);
}

/** Waits until the locator finds exactly these texts. */
export function lists(locator, texts) {
  return eventually(async () => assert.deepEqual(await locator.allTextContents(), texts) ?? true);
}

/** Runs a command that must succeed. */
export async function run(node, command, body, options) {
  const reply = await node.request(`/v1/commands/${command}`, { body, ...options });
  assert.equal(reply.status, 200, reply.text);
  return reply.body;
}

/** Puts a waiter in the queue. It stays until it is granted or the test ends. */
export async function enqueue(t, node, body) {
  const { name } = body;
  const before = (await run(node, "show", { name })).waiter_count;
  const leaving = new AbortController();
  t.after(() => leaving.abort());
  node.request("/v1/commands/acquire", { body: { wait: "forever", ...body }, signal: leaving.signal }).catch(() => {});
  await eventually(async () => (await run(node, "show", { name })).waiter_count > before);
}
