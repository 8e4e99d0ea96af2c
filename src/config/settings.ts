// Every setting of a node. Its flag, its environment variable and its key in the config file all come from this table.
import { existsSync } from "node:fs";
import * as f from "../protocol/fields.js";
import { NODE_LIMITS } from "../protocol/limits.js";
import { itemsOf, NO_SEPARATOR, type Text, type Tree } from "./tree.js";
import * as values from "./values.js";

interface Setting<Value> {
  /** What stands for the value in `--help`. It is in brackets if the flag alone means true. */
  readonly placeholder: string;
  readonly read: values.ValueReader<Value>;
  readonly description: string;
}

function setting<Value>(placeholder: string, read: values.ValueReader<Value>, about: string): Setting<Value> {
  return { placeholder, read, description: about };
}

const { field, fileText, keyFile, listOf } = values;
const count = (min: number): values.ValueReader<number> => field(f.integer(min, 1_000_000_000));
const span = field(f.duration({ zero: true }));
const secret = (tree: Tree, key: string): string => values.single(tree, key).text;
const secretFile = (tree: Tree, key: string): string => fileText(tree, key).trim();
/** A mounted secret loses its file when the key is taken out of it. */
const secretFileIfAny = (tree: Tree, key: string): string =>
  existsSync(values.path(tree, key)) ? secretFile(tree, key) : "";
const keyFiles = (tree: Tree, key: string): Text[] => itemsOf(tree, key, /,/);
/** An item of a list is a whole pattern, since a lock's name may hold a comma. */
const lockPatterns = (tree: Tree, key: string): string[] =>
  itemsOf(tree, key, tree.kind === "list" ? NO_SEPARATOR : /,/).map((item) => item.text);
const logLevel = field(f.oneOf("trace", "debug", "info", "warn", "error", "fatal", "silent"));

export const SETTINGS = {
  id: setting("id", values.memberId, "This member's name (default: n1)"),
  data: setting("dir", values.path, "Where it keeps its state (default: .cleat/<id>)"),
  listen: setting("host:port", values.listenAddress, "The port for gRPC and REST (default: 127.0.0.1:7777)"),
  peer_listen: setting(
    "host:port",
    values.listenAddress,
    "The port for other members (default: its address in --cluster, or the client port + 100 on loopback)",
  ),
  peer_advertise: setting("host:port", values.dialable, "Where other members reach it, if not at --peer-listen"),
  cluster: setting("id=host:port,...", values.members, "The members of a new cluster, with their peer addresses"),
  join: setting(
    "[host:port,...]",
    values.joinTarget,
    "With no state yet, join the cluster at these client ports; given none, wait to be added",
  ),
  join_key: setting("file", keyFile, "A private key that may add members, to sign that request"),
  join_ca: setting("file", keyFile, "The authority that signed the certificates of those client ports"),
  heartbeat: setting("duration", field(f.duration({})), "How often the leader shows that it is alive (default: 100ms)"),
  election_timeout: setting(
    "duration",
    field(f.duration({})),
    "The silence after which another is elected; at least 3 heartbeats (default: 550ms)",
  ),
  safe_stop: setting("[true|false]", field(f.boolean), "On SIGTERM, wait until the others keep a majority without it"),

  peer_secret: setting("secret", secret, "The secret that members prove to each other"),
  peer_secret_file: setting("file", secretFile, "The same, from a file, which keeps it out of the process list"),
  peer_old_secret: setting("secret", secret, "The secret before it, which also counts while you change over"),
  peer_old_secret_file: setting("file", secretFileIfAny, "The same, from a file, which may be empty or missing"),
  peer_tls_cert: setting("file", keyFile, "This member's certificate for peers, in PEM"),
  peer_tls_key: setting("file", keyFile, "Its private key"),
  peer_tls_ca: setting("file", keyFile, "The authority that signs every member's certificate"),
  peer_tls_name: setting(
    "name",
    values.hostPattern,
    "A name that will do in a peer's certificate, in place of its host",
  ),
  tls_cert: setting("file", keyFile, "Serve clients over TLS with this certificate, in PEM"),
  tls_key: setting("file", keyFile, "Its private key"),
  tls_client_ca: setting("file", keyFile, "Accept client certificates from this authority as proof of a key"),

  admin_key: setting("file,...", keyFiles, "Public keys whose holders may take every admin action"),
  trusted_proxies: setting("cidr,...", listOf(values.network), "Proxies whose Forwarded headers name the caller"),
  proxy_protocol: setting(
    "[true|false]",
    field(f.boolean),
    "Take callers' addresses from those proxies' PROXY headers",
  ),
  allowed_hosts: setting("name,...", listOf(values.hostPattern), "Host names that HTTP requests may use"),

  log_level: setting("level", logLevel, "trace, debug, info (the default), warn, error, fatal or silent"),
  log_format: setting("format", field(f.oneOf("json", "pretty")), "json or pretty (default: pretty on a terminal)"),
  metrics_locks: setting("pattern,...", lockPatterns, "Export the last run and success of these locks, such as cron/*"),
  max_connections: setting("count", count(1), `The most client connections (default: ${NODE_LIMITS.connections})`),
  max_state_bytes: setting(
    "size",
    values.stateSize,
    "The most memory for locks, such as 512MiB (default: about half of the heap)",
  ),
  checkpoint_entries: setting("count", count(1), "Log entries between checkpoints of the state"),
  trailing_entries: setting("count", count(0), "Log entries kept behind a checkpoint, for followers that lag"),

  max_retries: setting("count", count(0), "Kufuli: a request waits this many times --retry-delay (default: 16)"),
  retry_delay: setting("duration", span, "Kufuli: see --max-retries (default: 500ms)"),
  max_lock_span: setting("duration", field(f.duration({})), "Kufuli: how long a lock lasts (default: 10s)"),
  default_cleanup_delay: setting("duration", span, "Kufuli: accepted and unused, as locks end on time"),
  cleanup_delay: setting("duration", span, "Kufuli: the same"),
};

export type SettingKey = keyof typeof SETTINGS;
export const SETTING_KEYS = Object.keys(SETTINGS) as SettingKey[];

/** The settings that were given. */
export type NodeSettings = { readonly [Key in SettingKey]?: ReturnType<(typeof SETTINGS)[Key]["read"]> };
