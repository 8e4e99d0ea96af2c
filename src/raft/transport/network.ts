import type { MemberId } from "../application.js";
import type { MemberAddress } from "../core/configuration.js";
import type { Envelope } from "../core/messages.js";
import type { BrokenLink, PeerReport } from "./report.js";
import type { PeerCredentials } from "./service.js";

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
  /** The members to stay connected to even when idle, so that an election does not begin with dialling. */
  keepConnected(members: readonly MemberAddress[]): void;
  /** For the status alone. A network that cannot tell leaves it out. */
  isConnected?(address: string): boolean;
  close(): Promise<void>;
}

/** A network as its operator sees it. */
export interface Peers {
  /** Those from this member to the others. */
  brokenLinks(): BrokenLink[];
  /** What the members that it is connected to have last said. */
  reports(): [MemberId, PeerReport][];
  /** The same of those whose connections have ended that lately. */
  partings(withinMs: number): [MemberId, PeerReport][];
  /** It cannot turn TLS on or off. */
  replaceCredentials(credentials: PeerCredentials): void;
}

/** For a lone member. */
export const noNetwork: Network & Peers = {
  brokenLinks: () => [],
  reports: () => [],
  partings: () => [],
  replaceCredentials: () => undefined,
  attach: () => undefined,
  send: () => undefined,
  keepConnected: () => undefined,
  close: () => Promise.resolve(),
};
