import type { LinkFault } from "./link-fault.js";

/** The dialler's end of a connection that carries whole messages both ways. */
export interface Pipe {
  write(payload: Buffer, written?: () => void): void;
  /** Ends it after what has been written, and calls back once the other side has had that. */
  end(ended: () => void): void;
  destroy(): void;
}

export interface PipeEvents {
  received(payload: Buffer): void;
  lost(fault: LinkFault): void;
}
