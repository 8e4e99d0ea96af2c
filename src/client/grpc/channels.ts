import type { TlsOptions } from "../types.js";
import { GrpcChannel } from "./channel.js";
import { Dialer } from "./dialing.js";

/** The connection that new calls to each endpoint share. */
export class Channels {
  readonly #byEndpoint = new Map<string, GrpcChannel>();
  readonly #dialer: Dialer;

  constructor(tls: TlsOptions | undefined) {
    this.#dialer = new Dialer(tls);
  }

  has(endpoint: string): boolean {
    return this.#byEndpoint.get(endpoint)?.isUsable ?? false;
  }

  to(endpoint: string): GrpcChannel {
    const present = this.#byEndpoint.get(endpoint);
    if (present?.isUsable) return present;
    present?.close();
    const channel = new GrpcChannel(endpoint, this.#dialer.dial(endpoint));
    this.#byEndpoint.set(endpoint, channel);
    return channel;
  }

  /** No new call will use it, and it closes once its calls have ended. */
  retire(channel: GrpcChannel): void {
    if (this.#byEndpoint.get(channel.endpoint) === channel) this.#byEndpoint.delete(channel.endpoint);
    if (channel.address !== undefined) this.#dialer.shun(channel.address);
    channel.close();
  }

  forgetIfDead(endpoint: string, now: number): void {
    const channel = this.#byEndpoint.get(endpoint);
    if (channel?.isUsable && !channel.seemsAlive(now)) this.retire(channel);
  }

  forget(endpoint: string): void {
    const channel = this.#byEndpoint.get(endpoint);
    if (channel) this.retire(channel);
  }

  close(): void {
    for (const channel of [...this.#byEndpoint.values()]) this.retire(channel);
  }
}
