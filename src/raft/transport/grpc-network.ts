import type { MemberId } from "../application.js";
import type { MemberAddress } from "../core/configuration.js";
import type { Envelope } from "../core/messages.js";
import { NetworkError } from "../errors.js";
import { isAddress } from "../names.js";
import { pack } from "../packing.js";
import { trustsLess } from "./credentials.js";
import { PeerLink } from "./link.js";
import { PeerListener } from "./listener.js";
import type { Network, Peers, Receiver } from "./network.js";
import type { BrokenLink, PeerReport } from "./report.js";
import type { PeerCredentials, TransportOptions } from "./service.js";

/** A link to an address that is no member's is closed once it has been unused for this long. */
const IDLE_LINK_MS = 5000;
const UPKEEP_MS = 500;
/**
 * How long a connection outlives a secret or an authority that is no longer trusted. New files reach the members at
 * different times, on Kubernetes a minute or two apart, and an operator needs time to undo a mistake.
 */
const GRACE_MS = 5 * 60_000;

/** Each member dials each other one, and sends only on the streams that it dialled. */
export class GrpcNetwork implements Network, Peers {
  #options: TransportOptions;
  readonly #listener: PeerListener;
  readonly #links = new Map<string, PeerLink>();
  #kept: readonly MemberAddress[] = [];
  #receiver: Receiver | undefined;
  #edition = 0;
  #cancelUpkeep = (): void => undefined;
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
    network.#keepUp();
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

  keepConnected(members: readonly MemberAddress[]): void {
    this.#kept = members;
    for (const { id, address } of members) {
      const link = this.#linkTo(address);
      if (link) link.expected = id;
    }
  }

  isConnected(address: string): boolean {
    return this.#links.get(address)?.state.isOpen ?? false;
  }

  brokenLinks(): BrokenLink[] {
    return this.#kept.flatMap(({ id: to, address }) => {
      const { isOpen = false, fault, peer = to } = this.#links.get(address)?.state ?? {};
      if (peer !== to) return { to, isOpen: false, cause: "name", detail: `${peer} answers at its address` };
      return fault ? { to, isOpen, ...fault } : [];
    });
  }

  reports(): [MemberId, PeerReport][] {
    return this.#kept.flatMap(({ id, address }) => {
      const { peer, report } = this.#links.get(address)?.state ?? {};
      return report && peer === id ? [[id, report]] : [];
    });
  }

  partings(withinMs: number): [MemberId, PeerReport][] {
    return this.#kept.flatMap(({ id, address }) => {
      const { parting } = this.#links.get(address)?.state ?? {};
      return parting && this.#options.clock.now() - parting.at < withinMs ? [[id, parting.report]] : [];
    });
  }

  replaceCredentials({ tls, secret, oldSecret }: PeerCredentials): void {
    const earlier = this.#options;
    this.#options = { ...earlier, tls, secret, oldSecret };
    const cuts = [this.#listener, ...this.#links.values()].map((end) => end.renew(this.#options));
    this.#edition++;
    if (!trustsLess(earlier, this.#options)) return;
    earlier.clock.after(GRACE_MS, () => cuts.forEach((cut) => cut()), { background: true });
  }

  close(): Promise<void> {
    this.#receiver = undefined;
    this.#cancelUpkeep();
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

  #keepUp(): void {
    const { clock, about } = this.#options;
    for (const [address, link] of this.#links) {
      if (this.#kept.some((member) => member.address === address)) continue;
      if (clock.now() - link.lastUsedAt < IDLE_LINK_MS) continue;
      link.close();
      this.#links.delete(address);
    }
    const report: PeerReport = { edition: this.#edition, brokenLinks: this.brokenLinks(), about: about?.() };
    this.#listener.publish(pack(report));
    this.#cancelUpkeep = clock.after(UPKEEP_MS, () => this.#keepUp(), { background: true });
  }
}
