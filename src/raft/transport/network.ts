import type { MemberId } from "../application.js";
import type { Envelope } from "../core/messages.js";

export interface Receiver {
  received(envelope: Envelope): void;
  /** The last connection over which the member sent to this one has closed. Only a hint: it may never come. */
  disconnected(id: MemberId): void;
}

/** Carries envelopes to addresses. It may lose, repeat, delay and reorder them. */
export interface Network {
  /** Whatever arrives before this call is dropped. */
  attach(receiver: Receiver): void;
  send(address: string, envelope: Envelope): void;
  /** The addresses to stay connected to even when idle, so that an election does not begin with dialling. */
  keepConnected(addresses: readonly string[]): void;
  /** For the status alone. A network that cannot tell leaves it out. */
  isConnected?(address: string): boolean;
  close(): Promise<void>;
}

/** For a lone member. */
export const noNetwork: Network = {
  attach: () => undefined,
  send: () => undefined,
  keepConnected: () => undefined,
  close: () => Promise.resolve(),
};
