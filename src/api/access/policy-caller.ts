import type { Logger } from "pino";
import { ADMIN_ACTIONS, CLIENT_ACTIONS, CLUSTER_ACTIONS } from "../../config/actions.js";
import type { AdminAction, ClusterAction } from "../../config/actions.js";
import { inNetworks, isLoopback } from "../../config/addresses.js";
import type { AccessRules } from "../../config/node-config.js";
import type { Policy } from "../../config/policies.js";
import type { Caller, ListingCommand } from "../../node/admission.js";
import { adminKeysOf, DEFINITIONS, isRead, namesOf } from "../../protocol/commands.js";
import type { CommandName, Housekeeping, Request, WatchRequest } from "../../protocol/commands.js";
import { CleatError } from "../../protocol/errors.js";
import { timeText } from "../../protocol/validity.js";
import { coversPrefix, matchesPattern, meetsPrefix } from "./name-pattern.js";
import { type RequestOrigin, sourceAddress } from "./source-address.js";

/** What came of a caller's signed token. A bad one refuses nothing by itself, but explains a denial. */
export type Proof =
  | { readonly kind: "none" }
  | { readonly kind: "failed"; readonly problem: string }
  | { readonly kind: "proven"; readonly fingerprint: string; readonly expiresAtMs: number };

export interface Authority {
  /** Replaced whole by a reload. */
  readonly rules: AccessRules;
  readonly listensOnLoopback: boolean;
  readonly logger: Logger;
}

/** The policies whose sources and keys a caller meets. "all" where the rules leave that kind of action open. */
type Permissions = readonly Policy[] | "all";

interface Verdict {
  readonly rules: AccessRules;
  readonly address: string;
  readonly admin: Permissions;
  readonly client: Permissions;
}

/** A lock, every lock under a prefix, or else the whole cluster. */
type PolicyScope = string | { readonly prefix: string } | undefined;

const LONGEST_NAME = 256;

export class PolicyCaller implements Caller {
  readonly identity: string;
  readonly #authority: Authority;
  readonly #route: RequestOrigin;
  readonly #identities: readonly string[];
  readonly #certificateProblem: string | undefined;
  #cached: Verdict;

  constructor(
    authority: Authority,
    route: RequestOrigin,
    readonly proof: Proof,
    certificateIdentities: readonly string[],
    certificateProblem?: string,
  ) {
    this.#certificateProblem = certificateProblem;
    this.#authority = authority;
    this.#route = route;
    this.#identities = proof.kind === "proven" ? [proof.fingerprint, ...certificateIdentities] : certificateIdentities;
    this.identity = this.#identities[0] ?? "";
    this.#cached = this.#judge();
  }

  get name(): string | undefined {
    const { keys } = this.#verdict.rules;
    const commonName = this.#identities.find((id) => id.startsWith("cn:"))?.slice("cn:".length);
    const keyName = keys.get(this.identity)?.name;
    const known = this.proof.kind === "proven" ? (keyName ?? commonName) : (commonName ?? keyName);
    return (known ?? this.#identities[0])?.slice(0, LONGEST_NAME).toWellFormed();
  }

  get address(): string {
    return this.#verdict.address;
  }

  authorize(command: CommandName, request: Request<CommandName>): boolean {
    const { admin, client } = this.#verdict;
    const definition = DEFINITIONS[command];
    const asked = request as { name: string; prefix: string; force?: boolean; as?: string };
    if (command === "admin") return this.#requireAdmin(adminKeysOf(request), asked.name);
    if (command === "audit") return this.#requireAudit(request as Request<"audit">);
    if (command === "freeze" || command === "thaw") {
      const scope = { prefix: asked.prefix };
      return this.#requireAdmin([command], scope) && allows(admin, "thaw", scope);
    }
    if (asked.force) return this.#requireAdmin(["force"], asked.name);
    const hasToken = definition.takesAdminToken && !isRead(command, asked) && asked.as === undefined;
    if (hasToken && allows(admin, command, asked.name)) return true;
    if (client === "all" || (command === "freezes" && allowsSome(admin, "freeze"))) return false;
    if (command === "ls" || command === "jobs" || command === "freezes") this.#requireListing(command);
    else {
      for (const action of [command, ...(definition.alsoDoes?.(asked) ?? [])]) {
        if (action) for (const name of namesOf(asked)) this.#requireClient(action, name);
      }
    }
    return false;
  }

  /** Clients and leases fill bounded, shared tables, and a lease keeps locks held, so these calls need a policy too. */
  authorizeHousekeeping(command: Housekeeping, { prefix = "" }: { prefix?: string }): void {
    const { admin, client } = this.#verdict;
    if (command === "find_holder") {
      if (allows(admin, "freeze", { prefix })) return;
      throw this.#adminDenial("freeze", { prefix });
    }
    if (client === "all") return;
    const { needsOneOf } = DEFINITIONS[command];
    if (!needsOneOf && admin.length > 0) return;
    if (client.some(({ actions }) => (needsOneOf ?? CLIENT_ACTIONS).some((action) => actions.has(action)))) return;
    throw this.#denial("client", needsOneOf ? "holding a lock" : "any command", undefined);
  }

  get mayKnow(): Caller["mayKnow"] {
    const { admin, client } = this.#verdict;
    if (client === "all" || admin === "all") return undefined;
    const covers = ({ actions, locks }: Policy, name: string): boolean =>
      [...actions].some((action) => !CLUSTER_ACTIONS.some((a) => a === action)) &&
      (!locks || locks.some((pattern) => matchesPattern(pattern, name)));
    return (name) => [...client, ...admin].some((policy) => covers(policy, name));
  }

  authorizeWatch({ name }: WatchRequest): void {
    if (name === undefined) this.#requireListing("watch");
    else this.#requireClient("watch", name);
  }

  authorizeCluster(action: ClusterAction): void {
    this.#requireAdmin([action], undefined);
  }

  get maySeeAll(): boolean {
    return this.#verdict.client === "all";
  }

  maySee(command: ListingCommand, name: string | undefined): boolean {
    return allows(this.#verdict[command === "audit" ? "admin" : "client"], command, name);
  }

  maySeeFreeze(command: "freezes" | "watch", prefix: string): boolean {
    const { admin, client } = this.#verdict;
    const meets = (pattern: string): boolean => meetsPrefix(pattern, prefix);
    return allowsSome(client, command, meets) || (command === "freezes" && allowsSome(admin, "freeze", meets));
  }

  commandsFor(name: string): string[] {
    const { admin, client } = this.#verdict;
    const scope = (action: string): PolicyScope => {
      if (action === "freeze" || action === "thaw") return { prefix: name };
      return CLUSTER_ACTIONS.some((a) => a === action) ? undefined : name;
    };
    const ordinary = CLIENT_ACTIONS.filter((action) => allows(client, action, name));
    return [...new Set([...ordinary, ...ADMIN_ACTIONS.filter((action) => allows(admin, action, scope(action)))])];
  }

  /** A stream outlives a reload, so the verdict is made afresh once the rules have changed. */
  get #verdict(): Verdict {
    if (this.#cached.rules !== this.#authority.rules) this.#cached = this.#judge();
    return this.#cached;
  }

  #judge(): Verdict {
    const { rules, listensOnLoopback } = this.#authority;
    const address = sourceAddress(this.#route, rules.trustedProxies);
    const applies = ({ sources, identities }: Policy): boolean =>
      (!sources || inNetworks(address, sources)) &&
      (!identities || this.#identities.some((id) => (identities.get(id) ?? 0) > Date.now()));
    const { peer, forwarded, forwardedFor } = this.#route;
    // On loopback, only a PROXY header can have named a peer that is elsewhere.
    const isLocal = listensOnLoopback && isLoopback(peer) && (forwarded ?? forwardedFor) === undefined;
    return {
      rules,
      address,
      admin: isLocal && !hasPolicies(rules) ? "all" : rules.admin.filter(applies),
      client: rules.client.length === 0 ? "all" : rules.client.filter(applies),
    };
  }

  #requireAdmin(actions: readonly AdminAction[], scope: PolicyScope): true {
    const { admin, address } = this.#verdict;
    const refused = actions.find((action) => !allows(admin, action, scope));
    const subject = typeof scope === "object" ? scope : { lock: scope };
    const record = { actions, ...subject, source: address, identity: this.identity || undefined };
    this.#authority.logger.info(record, refused === undefined ? "admin action allowed" : "admin action denied");
    if (refused === undefined) return true;
    throw this.#adminDenial(refused, scope);
  }

  /** The dashboard reads the audit trail again and again, so this is not logged. */
  #requireAudit({ name }: Request<"audit">): false {
    const { admin } = this.#verdict;
    if (name === undefined ? allowsSome(admin, "audit") : allows(admin, "audit", name)) return false;
    throw this.#adminDenial("audit", name);
  }

  #adminDenial(refused: AdminAction, scope: PolicyScope): CleatError {
    const subject = typeof scope === "object" ? `all of ${scope.prefix}*` : scope;
    if (hasPolicies(this.#verdict.rules)) return this.#denial("admin", refused, subject);
    const why = this.#authority.listensOnLoopback
      ? "do not work through a proxy"
      : "work only on a node that listens on loopback";
    const remedy = "Start the node with --admin-key, or give it admin_policies.";
    return new CleatError("denied", `${refused} is an admin action. With no policy, those ${why}. ${remedy}`);
  }

  #requireClient(action: string, name: string): void {
    if (!allows(this.#verdict.client, action, name)) throw this.#denial("client", action, name);
  }

  /** A listing needs the action on some names; `maySee` then hides the others. */
  #requireListing(action: string): void {
    if (!allowsSome(this.#verdict.client, action)) throw this.#denial("client", action, undefined);
  }

  #denial(kind: "admin" | "client", action: string, name: string | undefined): CleatError {
    const what = name === undefined ? action : `${action} on ${name}`;
    const who = `${this.address} with ${this.identity ? `the key ${this.identity}` : "no key"}`;
    const notes = [
      this.proof.kind === "failed" && `The signed token ${this.proof.problem}.`,
      this.#certificateProblem !== undefined && `The client certificate ${this.#certificateProblem}.`,
      this.#lapseIn(this.#verdict.rules[kind]),
    ];
    return new CleatError(
      "denied",
      [`No ${kind} policy allows ${what} from ${who}.`, ...notes.filter(Boolean)].join(" "),
    );
  }

  #lapseIn(policies: readonly Policy[]): string | undefined {
    const now = Date.now();
    const ends = policies.flatMap(({ identities }) => this.#identities.flatMap((id) => identities?.get(id) ?? []));
    const end = ends.find((ms) => ms <= now);
    if (end === undefined) return undefined;
    return `The key has expired: its expiry-time is ${timeText(end)}, and the node's clock says ${timeText(now)}.`;
  }
}

function hasPolicies(rules: AccessRules): boolean {
  return rules.admin.length > 0 || rules.client.length > 0;
}

/** A policy for some locks does not reach the whole cluster, nor a prefix of which it has only a part. */
function allows(allowance: Permissions, action: string, scope: PolicyScope): boolean {
  if (allowance === "all") return true;
  return allowsSome(allowance, action, (pattern) => {
    if (scope === undefined) return pattern === "*";
    return typeof scope === "string" ? matchesPattern(pattern, scope) : coversPrefix(pattern, scope.prefix);
  });
}

function allowsSome(allowance: Permissions, action: string, fits?: (pattern: string) => boolean): boolean {
  if (allowance === "all") return true;
  return allowance.some(({ actions, locks }) => actions.has(action) && (!locks || !fits || locks.some(fits)));
}
