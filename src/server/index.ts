// `cleat/server`: a node inside your own process.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { formatHostPort } from "../config/addresses.js";
import { loadConfig } from "../config/node-config.js";
import { CleatError } from "../protocol/errors.js";
import { unknownKeyMessage } from "../protocol/suggest.js";
import { openLog } from "./logging.js";
import { runNode } from "./running-node.js";

export interface StartNodeOptions {
  /** The port for gRPC and REST. The default, 0, takes a free one. */
  readonly port?: number;
  /** 127.0.0.1 by default. */
  readonly host?: string;
  /** A directory that keeps the state. By default it is a temporary one, which `close` removes. */
  readonly data?: string;
  /** Logs go to standard error. `silent` by default. */
  readonly logLevel?: "debug" | "info" | "warn" | "error" | "silent";
}

export interface EmbeddedNode extends AsyncDisposable {
  /** `host:port`, for `connect` or after `http://`. */
  readonly endpoint: string;
  readonly close: () => Promise<void>;
}

const OPTION_NAMES = ["port", "host", "data", "logLevel"];

/** Starts a cluster of one, and resolves once it serves. It reads no `CLEAT_*` variables. */
export async function startNode(options: StartNodeOptions = {}): Promise<EmbeddedNode> {
  const unknown = Object.keys(options).find((name) => !OPTION_NAMES.includes(name));
  if (unknown !== undefined) throw new CleatError("invalid", unknownKeyMessage(unknown, OPTION_NAMES, "startNode"));
  const { port = 0, host = "127.0.0.1", logLevel = "silent" } = options;
  const data = options.data ?? (await mkdtemp(join(tmpdir(), "cleat-")));
  let stop: (() => Promise<void>) | undefined;
  let closing: Promise<void> | undefined;
  const shutDown = async (): Promise<void> => {
    await stop?.();
    if (options.data === undefined) await rm(data, { recursive: true, force: true });
  };
  const close = (): Promise<void> => (closing ??= shutDown());

  try {
    const flags = { data, listen: formatHostPort({ host, port }), peer_listen: "0", log_level: logLevel };
    const config = await loadConfig({ flags, env: {} });
    const log = await openLog(config);
    const node = await runNode(config, log.logger, (error) => {
      // The process is the application's, so only the node ends.
      process.emitWarning(`The embedded Cleat node has stopped: ${error.message}`);
      close().catch(() => undefined);
    });
    stop = () => node.stop().finally(() => log.flush());
    await node.ready();
    return { endpoint: formatHostPort(node.address), close, [Symbol.asyncDispose]: close };
  } catch (error) {
    await close();
    throw error;
  }
}
