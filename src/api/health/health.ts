// What threatens the cluster before it fails: certificates that end, links that are broken, reloads that failed.
import * as v from "valibot";
import type { NodeConfig } from "../../config/node-config.js";
import type { StatusReply } from "../../protocol/replies.js";
import type { BrokenLink, Peers } from "../../raft/index.js";
import { isExpiring, VALIDITY, validitiesOf, type Validity } from "./certificates.js";
import { certificateWarnings, groupedWarnings, linkWarnings } from "./warnings.js";

const DEPARTURE = v.picklist(["waiting", "going"]);
/** How far a member has got that was told to stop safely. */
export type Departure = v.InferOutput<typeof DEPARTURE>;

const SELF_REPORT = v.object({
  departure: v.optional(DEPARTURE),
  certificates: v.array(VALIDITY),
  hasReloadFailed: v.boolean(),
  hasOldSecret: v.boolean(),
});
type SelfReport = v.InferOutput<typeof SELF_REPORT>;

/** What one member has said. */
interface Account {
  readonly id: string;
  readonly self: SelfReport;
  readonly brokenLinks: readonly BrokenLink[];
}

export class Health {
  hasReloadFailed = false;
  departure: Departure | undefined;
  certificates: Validity[] = [];
  peers: Peers | undefined;
  #hasOldSecret = false;

  constructor(config: NodeConfig) {
    this.reconfigure(config);
  }

  reconfigure(config: NodeConfig): void {
    this.certificates = validitiesOf(config);
    this.#hasOldSecret = config.peers.oldSecret !== undefined;
  }

  /** For the other members. */
  describe(): SelfReport {
    const { departure, certificates, hasReloadFailed } = this;
    return { departure, certificates, hasReloadFailed, hasOldSecret: this.#hasOldSecret };
  }

  /** Of each other member that this one is connected to. */
  departures(): Map<string, Departure | undefined> {
    return new Map(this.#heard().map(({ id, self }) => [id, self.departure]));
  }

  /** Adds what this member knows, and what it has been told by the members that it reaches. */
  complete(status: StatusReply, nowMs = Date.now()): StatusReply {
    const accounts = this.#accounts(status.id);
    const certificates = accounts.flatMap(({ id, self }) =>
      self.certificates.map((each) => ({
        member: id,
        setting: each.setting,
        subject: each.subject,
        expires_at: new Date(each.expiresAt).toISOString(),
        expiring: isExpiring(each, nowMs),
      })),
    );
    const brokenLinks = accounts.flatMap(({ id, brokenLinks }) =>
      brokenLinks.map(({ to, cause, detail, isOpen }) => ({ from: id, to, cause, detail, open: isOpen })),
    );
    const notes = accounts.flatMap(({ id, self }) =>
      [
        self.departure === "waiting" && "It has been told to stop, and waits until the others can do without it.",
        self.hasReloadFailed && "The last reload failed, and the old settings stay. The log says why.",
        self.hasOldSecret && "The old peer secret is still accepted. Take it away once every member has the new one.",
      ].flatMap((text) => (text ? { id, text } : [])),
    );
    const warnings = [
      ...certificateWarnings(certificates, nowMs),
      ...linkWarnings(brokenLinks, new Set(accounts.map(({ id }) => id))),
      ...groupedWarnings(notes),
    ];
    return { ...status, certificates, broken_links: brokenLinks, warnings };
  }

  #accounts(id: string): Account[] {
    const own = { id, self: this.describe(), brokenLinks: this.peers?.brokenLinks() ?? [] };
    return [own, ...this.#heard()].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  #heard(): Account[] {
    return (this.peers?.reports() ?? []).flatMap(([id, { about, brokenLinks }]) => {
      const self = v.safeParse(SELF_REPORT, about);
      return self.success ? { id, self: self.output, brokenLinks } : [];
    });
  }
}
