// Which settings a running node can take up, and what comes of it.
import { isDeepStrictEqual } from "node:util";
import { checkPeersAreProven, type NodeConfig } from "./node-config.js";
import { peerSecretsOf } from "./peer-secrets.js";
import { type NodeSettings, SETTING_KEYS, type SettingKey } from "./settings.js";
import { type Gathered, readSettings } from "./sources.js";
import { clientTlsOf, peerTlsOf } from "./tls-files.js";
import { path } from "./values.js";

/** Settings that change together. */
export interface SettingGroup {
  readonly keys: readonly SettingKey[];
  /** Checks them, and gives a configuration that has them. */
  put(config: NodeConfig, settings: NodeSettings): NodeConfig;
  /** What is turned on, which only a restart can change. */
  switches(config: NodeConfig): unknown[];
}

/** A node takes these up whenever their files change. */
export const CREDENTIALS: readonly SettingGroup[] = [
  {
    keys: ["tls_cert", "tls_key", "tls_client_ca"],
    put: (config, settings) => ({ ...config, tls: clientTlsOf(settings) }),
    switches: ({ tls }) => [tls !== undefined, tls?.ca !== undefined],
  },
  {
    keys: ["peer_tls_cert", "peer_tls_key", "peer_tls_ca"],
    put: (config, settings) => ({ ...config, peers: { ...config.peers, tls: peerTlsOf(settings) } }),
    switches: ({ peers }) => [peers.tls !== undefined],
  },
  {
    keys: ["peer_secret", "peer_secret_file", "peer_old_secret", "peer_old_secret_file"],
    put: (config, settings) => ({ ...config, peers: { ...config.peers, ...peerSecretsOf(settings) } }),
    switches: ({ peers }) => [peers.secret !== undefined],
  },
];

/** These, and the policies, are taken up only when the operator asks. */
const ON_REQUEST: readonly SettingKey[] = [
  "admin_key",
  "trusted_proxies",
  "proxy_protocol",
  "allowed_hosts",
  "metrics_locks",
];

export interface Reload {
  /** What is to be in force. */
  readonly config: NodeConfig;
  readonly changed: readonly string[];
  readonly needsRestart: readonly string[];
}

/** The files that a group was read from, by setting. */
export function filesOf({ given }: NodeConfig, { keys }: SettingGroup): [SettingKey, string][] {
  return keys.flatMap((key) => {
    const tree = given.trees[key];
    return tree && !key.endsWith("secret") ? [[key, path(tree, key)]] : [];
  });
}

/** Takes what it can of a configuration that was loaded afresh. Throws `invalid` if that would be unsafe. */
export function reloadFrom(now: NodeConfig, next: NodeConfig): Reload {
  const groups = CREDENTIALS.filter((group) => isDeepStrictEqual(group.switches(now), group.switches(next)));
  const keys = [...ON_REQUEST, ...groups.flatMap((group) => group.keys)];
  const given = overlay(now.given, next.given, keys);
  let config: NodeConfig = { ...now, given, access: next.access, metricsLocks: next.metricsLocks };
  for (const group of groups) config = group.put(config, given.settings);
  checkPeersAreProven(config.peers, config.access);
  // `admin_key` only names files, whose keys are among the policies.
  const differing = differences(now.given, next.given).filter((key) => key !== "admin_key");
  const [before, after] = [now, next].map(({ access }) => [access.admin, access.client]);
  return {
    config,
    changed: [
      ...differing.filter((key) => keys.includes(key)),
      ...(isDeepStrictEqual(before, after) ? [] : ["policies"]),
    ],
    needsRestart: differing.filter((key) => !keys.includes(key)),
  };
}

/** Reads some files of one group again. Throws `invalid` if they cannot be used. */
export function rereadFiles(now: NodeConfig, group: SettingGroup, keys: readonly SettingKey[]): Reload {
  const { trees } = now.given;
  const given = overlay(now.given, { trees, settings: readSettings(trees, keys) }, keys);
  const changed = differences(now.given, given);
  const config = changed.length > 0 ? group.put({ ...now, given }, given.settings) : now;
  return { config, changed, needsRestart: [] };
}

function differences(one: Gathered, other: Gathered): SettingKey[] {
  return SETTING_KEYS.filter((key) => !isDeepStrictEqual(one.settings[key], other.settings[key]));
}

function overlay(base: Gathered, top: Gathered, keys: readonly SettingKey[]): Gathered {
  const pick = (from: Partial<Record<SettingKey, unknown>>): object =>
    Object.fromEntries(keys.map((key) => [key, from[key]]));
  return { settings: { ...base.settings, ...pick(top.settings) }, trees: { ...base.trees, ...pick(top.trees) } };
}
