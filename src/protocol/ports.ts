export const DEFAULT_PORT = 7777;

/** A node's peer port is this far above its client port, unless it is told otherwise. */
export const PEER_PORT_OFFSET = 100;
