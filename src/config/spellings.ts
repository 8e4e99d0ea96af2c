// A setting's three spellings: `peer_listen` in the config file, `--peer-listen` and `CLEAT_PEER_LISTEN`.

export function flagOf(key: string): string {
  return `--${key.replaceAll("_", "-")}`;
}

export function variableOf(key: string): string {
  return `CLEAT_${key.toUpperCase().replaceAll("-", "_")}`;
}
