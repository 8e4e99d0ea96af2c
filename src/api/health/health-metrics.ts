import type { Gauge, Registry } from "prom-client";
import type { StatusReply } from "../../protocol/replies.js";
import { gaugesIn } from "../gauges.js";
import type { Health } from "./health.js";

/** Each member exports only its own certificates and links, so that no series comes from two of them. */
export class HealthMetrics {
  readonly #start: Gauge;
  readonly #expiry: Gauge;
  readonly #link: Gauge;
  readonly #reloadFailed: Gauge;

  constructor(registry: Registry) {
    const gauge = gaugesIn(registry, "cleat_");
    this.#start = gauge("certificate_start_timestamp_seconds", "When that certificate became valid", "setting");
    this.#expiry = gauge("certificate_expiry_timestamp_seconds", "When a setting's first certificate ends", "setting");
    this.#link = gauge("peer_link_up", "1 if this member can connect to another", "from", "to", "cause");
    this.#reloadFailed = gauge("reload_failed", "1 if the last reload of settings or certificates failed");
  }

  read(health: Health, status: StatusReply): void {
    const { id: from, role, members, broken_links: broken } = health.complete(status);
    for (const gauge of [this.#start, this.#expiry, this.#link]) gauge.reset();
    this.#reloadFailed.set(Number(health.hasReloadFailed));
    for (const { setting, startsAt, expiresAt } of health.certificates) {
      this.#start.set({ setting }, startsAt / 1000);
      this.#expiry.set({ setting }, expiresAt / 1000);
    }
    for (const { id: to } of role === "removed" ? [] : members) {
      const cause = broken.find((link) => link.from === from && link.to === to)?.cause;
      if (to !== from) this.#link.set({ from, to, cause: cause ?? "" }, cause ? 0 : 1);
    }
  }
}
