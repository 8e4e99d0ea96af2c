// The part of the table of commands that is about freezes and the audit trail.
import { adminNote, index, stale, wait, wholeNumber } from "./common-keys.js";
import { define } from "./definition.js";
import * as f from "./fields.js";
import { optional } from "./fields.js";
import { REQUEST_LIMITS } from "./limits.js";
import * as replies from "./replies.js";
import { boolean, object } from "./shapes.js";

/** Taken literally, `prod/*` would freeze nothing that its writer meant, and nobody would be told. */
const checkPrefix = ({ prefix }: { prefix: string }): string | false =>
  prefix.endsWith("*") && "A prefix is plain text, and covers every name that starts with it. Leave out the *.";

export const ADMIN_COMMANDS = {
  freeze: define({
    summary: "Stop granting the locks under a prefix",
    effect: "write",
    since: 2,
    isAdminAction: true,
    keys: {
      prefix: f.text,
      note: optional(f.text, "Why, as everyone who is refused will see"),
      ttl: optional(f.duration({ forever: true }), "Thaw by itself after this long"),
      wait: optional(wait, "How long to wait for the present holders to finish"),
      min_priority: optional(wholeNumber, "Still grant requests of this priority or above"),
    },
    reply: replies.FREEZE,
    check: checkPrefix,
    help: {
      about:
        "Grants no lock whose name starts with the prefix. Holders finish, and waiters keep their places.\n" +
        "Freezing the same prefix again replaces the freeze. If wait runs out, it exits 1 and the freeze stays.",
      examples: [
        'cleat freeze deploy/production note="Black Friday" min_priority=100',
        "cleat freeze cron/ ttl=2h wait=10m && ./maintenance.sh",
      ],
    },
  }),

  thaw: define({
    summary: "End a freeze",
    effect: "write",
    since: 2,
    isAdminAction: true,
    keys: { prefix: f.text, note: adminNote },
    // False if that prefix was not frozen.
    reply: object({ thawed: boolean }),
    check: checkPrefix,
    help: {
      about: "Ends the freeze of exactly this prefix, and never a restore's quarantine. Exits 1 if there is none.",
      examples: ["cleat thaw deploy/production"],
    },
  }),

  freezes: define({
    summary: "List the freezes",
    effect: "read",
    since: 2,
    keys: { after: optional(f.text, "The next value of the previous page"), stale },
    reply: replies.FREEZE_PAGE,
    help: { about: "Lists the freezes in force, and a restore's quarantine.", examples: ["cleat freezes"] },
  }),

  audit: define({
    summary: "List the latest admin actions, newest first",
    effect: "read",
    since: 2,
    isAdminAction: true,
    keys: {
      name: optional(f.name, "Only actions on this lock, with the freezes that covered it"),
      after: optional(index, "The next value of the previous page"),
      limit: optional(f.integer(1, REQUEST_LIMITS.pageSize), "Actions on a page; 100 by default"),
      stale,
    },
    reply: replies.AUDIT_PAGE,
    help: {
      about: "Shows who forced, froze or changed what, from where, and why. Every node gives the same list.",
      examples: ["cleat audit", "cleat audit deploy/production --json"],
    },
  }),
};
