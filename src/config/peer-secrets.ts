import { invalid } from "../protocol/errors.js";
import type { NodeSettings } from "./settings.js";

export interface PeerSecrets {
  readonly secret: string | undefined;
  /** It does as well, while the members go over from it to `secret`. */
  readonly oldSecret: string | undefined;
}

export function peerSecretsOf(settings: NodeSettings): PeerSecrets {
  const [secret, old] = (["peer_secret", "peer_old_secret"] as const).map((key) => {
    const [given, inFile] = [settings[key], settings[`${key}_file`]];
    if (given !== undefined && inFile !== undefined) throw invalid(`Give ${key} or ${key}_file, not both.`);
    return given ?? inFile;
  });
  if (secret === "") throw invalid("The peer secret is empty. Make one with: openssl rand -hex 32");
  if (old && secret === undefined) throw invalid("An old peer secret needs a new one, in peer_secret_file.");
  return { secret, oldSecret: old && old !== secret ? old : undefined };
}
