// Keeps a running node up with its settings: all of them on request, and its credentials when their files change.
import { stat } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { loadConfig, type NodeConfig } from "../config/node-config.js";
import { CREDENTIALS, filesOf, type SettingGroup, type Reload, reloadFrom, rereadFiles } from "../config/reloadable.js";
import type { SettingKey } from "../config/settings.js";
import type { ConfigSources } from "../config/sources.js";
import { peerTlsWarning } from "../config/tls-files.js";
import type { RunningNode } from "./running-node.js";

/** Files are polled, since a watch misses a mounted secret's swap of links, and all changes on a network's disk. */
const POLL_MS = 1000;

export class Reloader {
  readonly #node: Pick<RunningNode, "reconfigure" | "health">;
  readonly #sources: ConfigSources;
  readonly #logger: Logger;
  #config: NodeConfig;
  #warnings: (string | undefined)[] = [];
  /** What could not be taken up, with the stamps of a group's files at the time. */
  readonly #failures = new Map<SettingGroup | "all", string>();

  constructor(
    node: Pick<RunningNode, "reconfigure" | "health">,
    config: NodeConfig,
    sources: ConfigSources,
    logger: Logger,
  ) {
    this.#node = node;
    this.#config = config;
    this.#sources = sources;
    this.#logger = logger;
    this.#warn();
  }

  async reloadAll(): Promise<void> {
    try {
      const next = await loadConfig(this.#sources);
      this.#takeUp(reloadFrom(this.#config, next));
      this.#failures.clear();
    } catch (error) {
      this.#failures.set("all", "");
      this.#logFailure(error);
    }
    this.#node.health.hasReloadFailed = this.#failures.size > 0;
  }

  /** Goes on for as long as the process does. */
  watchFiles(): void {
    for (const group of CREDENTIALS) void this.#watch(group);
  }

  async #watch(group: SettingGroup): Promise<never> {
    let [seen, taken] = ["", ""];
    for (;;) {
      const files = await stampsOf(filesOf(this.#config, group));
      const stamps = JSON.stringify(files);
      // A certificate and its key are written one after the other, so wait until the files have stood still.
      if (stamps === seen && (stamps !== taken || this.#failures.has(group))) {
        this.#reread(
          group,
          files.map(([key]) => key),
          stamps,
        );
        taken = stamps;
      }
      seen = stamps;
      await sleep(POLL_MS, undefined, { ref: false });
    }
  }

  /** A failure is tried again at each poll, as a new certificate may be valid only from a moment later. */
  #reread(group: SettingGroup, keys: SettingKey[], stamps: string): void {
    try {
      const reload = rereadFiles(this.#config, group, keys);
      if (reload.changed.length > 0) this.#takeUp(reload);
      this.#failures.delete(group);
    } catch (error) {
      if (this.#failures.get(group) !== stamps) this.#logFailure(error);
      this.#failures.set(group, stamps);
    }
    this.#node.health.hasReloadFailed = this.#failures.size > 0;
  }

  #takeUp({ config, changed, needsRestart }: Reload): void {
    this.#node.reconfigure(config);
    this.#config = config;
    const { admin, client } = config.access;
    const counts = { admin_policies: admin.length, client_policies: client.length };
    this.#logger.info({ changed, needs_restart: needsRestart, ...counts }, "reloaded");
    if (needsRestart.length > 0) this.#logger.warn(`the change of ${needsRestart.join(", ")} needs a restart`);
    this.#warn();
  }

  /** Of what is accepted, but may not be meant. Each is said once for as long as it holds. */
  #warn(): void {
    const { peers, access } = this.#config;
    const warnings = [...access.warnings, peers.tls && peerTlsWarning(peers.tls)];
    for (const text of warnings) if (text && !this.#warnings.includes(text)) this.#logger.warn(text);
    this.#warnings = warnings;
  }

  #logFailure(error: unknown): void {
    this.#logger.error({ error: (error as Error).message }, "reload failed, and the old settings stay");
  }
}

/** A stamp differs whenever its file does. A pipe is left out, since it can be read only once. */
async function stampsOf(files: [SettingKey, string][]): Promise<[SettingKey, string][]> {
  const stamps: [SettingKey, string][] = [];
  for (const [key, path] of files) {
    const found = await stat(path, { bigint: true }).catch(() => undefined);
    if (!found) stamps.push([key, "missing"]);
    else if (found.isFile()) stamps.push([key, `${path} ${found.ino} ${found.size} ${found.ctimeNs}`]);
  }
  return stamps;
}
