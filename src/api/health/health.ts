// What threatens the cluster before it fails: certificates that end, links that are broken, reloads that failed.
import * as v from "valibot";
import type { NodeConfig } from "../../config/node-config.js";
import type { StatusReply } from "../../protocol/replies.js";
import type { BrokenLink, Peers } from "../../raft/index.js";
import { isExpiring, CERTIFICATE_TERM, termsOf, type CertificateTerm } from "./certificates.js";
import { certificateWarnings, groupedWarnings, linkWarnings } from "./warnings.js";

const DEPARTURE = v.picklist(["waiting", "going"]);
/** How far a member has got that was told to stop safely. */
export type Departure = v.InferOutput<typeof DEPARTURE>;

const SELF_REPORT = v.object({
  departure: v.optional(DEPARTURE),
  certificates: v.array(CERTIFICATE_TERM),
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

/** The pods of one StatefulSet get their signals seconds apart. */
const JUST_LEFT_MS = 30_000;

export class Health {
  hasReloadFailed = false;
  departure: Departure | undefined;
  certificates: CertificateTerm[] = [];
  peers: Peers | undefined;
  #hasOldSecret = false;

  constructor(config: NodeConfig) {
    this.reconfigure(config);
  }

  reconfigure(config: NodeConfig): void {
    this.certificates = termsOf(config);
    this.#hasOldSecret = config.peers.oldSecret !== undefined;
  }

  /** For the other members. */
  describe(): SelfReport {
    const { departure, certificates, hasReloadFailed } = this;
    return { departure, certificates, hasReloadFailed, hasOldSecret: this.#hasOldSecret };
  }

  /** Of each other member that this one is connected to, or that has just left after it was told to stop. */
  departures(): Map<string, Departure | undefined> {
    const gone = accountsOf(this.peers?.partings(JUST_LEFT_MS)).filter(({ self }) => self.departure);
    return new Map([
      ...gone.map(({ id }) => [id, "going"] as const),
      ...accountsOf(this.peers?.reports()).map(({ id, self }) => [id, self.departure] as const),
    ]);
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
    return [own, ...accountsOf(this.peers?.reports())].sort((a, b) => (a.id < b.id ? -1 : 1));
  }
}

function accountsOf(reports: ReturnType<Peers["reports"]> = []): Account[] {
  return reports.flatMap(([id, { about, brokenLinks }]) => {
    const self = v.safeParse(SELF_REPORT, about);
    return self.success ? { id, self: self.output, brokenLinks } : [];
  });
}
