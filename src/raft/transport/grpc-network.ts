import type { Envelope } from "../core/messages.js";
import { NetworkError } from "../errors.js";
import { isAddress } from "../names.js";
import { PeerLink } from "./link.js";
import { PeerListener } from "./listener.js";
import type { Network, Receiver } from "./network.js";
import type { TransportOptions } from "./service.js";

/** A link to an address that is no member's is closed once it has been unused for this long. */
const IDLE_LINK_MS = 5000;

/** Each member dials each other one, and sends only on the streams that it dialled. */
export class GrpcNetwork implements Network {
  readonly #options: TransportOptions;
  readonly #listener: PeerListener;
  readonly #links = new Map<string, PeerLink>();
  #kept: readonly string[] = [];
  #receiver: Receiver | undefined;
  #cancelPruning = (): void => undefined;
  #closing: Promise<void> | undefined;

  static async listen(address: string, options: TransportOptions): Promise<GrpcNetwork> {
    let network: GrpcNetwork;
    try {
      network = new GrpcNetwork(options);
    } catch (error) {
      if (!options.tls || !(error instanceof Error)) throw error;
      throw new NetworkError(`The peer certificate, key or authority cannot be used (${error.message}).`);
    }
    await network.#listener.listen(address);
    network.#prune();
    return network;
  }

  private constructor(options: TransportOptions) {
    this.#options = options;
    this.#listener = new PeerListener(options, {
      received: (envelope) => this.#receiver?.received(envelope),
      disconnected: (id) => this.#receiver?.disconnected(id),
      // A peer that has just connected may be one that we could not reach, so redial without waiting for the backoff.
      connected: () => this.#links.forEach((link) => link.hurry()),
    });
  }

  attach(receiver: Receiver): void {
    this.#receiver = receiver;
  }

  send(address: string, envelope: Envelope): void {
    this.#linkTo(address)?.send(envelope);
  }

  keepConnected(addresses: readonly string[]): void {
    this.#kept = addresses;
    for (const address of addresses) this.#linkTo(address);
  }

  isConnected(address: string): boolean {
    return this.#links.get(address)?.isOpen ?? false;
  }

  close(): Promise<void> {
    this.#receiver = undefined;
    this.#cancelPruning();
    for (const link of this.#links.values()) link.close();
    this.#links.clear();
    return (this.#closing ??= this.#listener.close());
  }

  #linkTo(address: string): PeerLink | undefined {
    let link = this.#links.get(address);
    if (!link && !this.#closing && isAddress(address)) {
      link = new PeerLink(address, this.#options);
      this.#links.set(address, link);
    }
    return link;
  }

  #prune(): void {
    const { clock } = this.#options;
    for (const [address, link] of this.#links) {
      if (this.#kept.includes(address) || clock.now() - link.lastUsedAt < IDLE_LINK_MS) continue;
      link.close();
      this.#links.delete(address);
    }
    this.#cancelPruning = clock.after(IDLE_LINK_MS, () => this.#prune(), { background: true });
  }
}
