import type { Logger } from "pino";
import { ADMIN_ACTIONS, CLIENT_ACTIONS, CLUSTER_ACTIONS } from "../../config/actions.js";
import type { AdminAction, ClusterAction } from "../../config/actions.js";
import { inNetworks, isLoopback } from "../../config/addresses.js";
import type { AccessRules } from "../../config/node-config.js";
import type { Policy } from "../../config/policies.js";
import type { Caller } from "../../node/admission.js";
import { ADMIN_KEYS, DEFINITIONS, isRead, namesOf } from "../../protocol/commands.js";
import type { CommandName, Housekeeping, Request, WatchRequest } from "../../protocol/commands.js";
import { CleatError } from "../../protocol/errors.js";
import { matchesPattern } from "./name-pattern.js";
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

export class PolicyCaller implements Caller {
  readonly identity: string;
  readonly #authority: Authority;
  readonly #route: RequestOrigin;
  readonly #identities: readonly string[];
  #cached: Verdict;

  constructor(
    authority: Authority,
    route: RequestOrigin,
    readonly proof: Proof,
    certificateIdentities: readonly string[],
  ) {
    this.#authority = authority;
    this.#route = route;
    this.#identities = proof.kind === "proven" ? [proof.fingerprint, ...certificateIdentities] : certificateIdentities;
    this.identity = this.#identities[0] ?? "";
    this.#cached = this.#judge();
  }

  get address(): string {
    return this.#verdict.address;
  }

  authorize(command: CommandName, request: Request<CommandName>): boolean {
    const { admin, client } = this.#verdict;
    if (command === "admin") {
      const asked = request as Request<"admin">;
      const actions = ADMIN_KEYS.filter((key) => asked[key] !== undefined && asked[key] !== false);
      return this.#requireAdmin(actions, asked.name);
    }
    const definition = DEFINITIONS[command];
    const asked = request as { name: string; force?: boolean };
    if (asked.force) return this.#requireAdmin(["force"], asked.name);
    if (definition.takesAdminToken && !isRead(command, asked) && allows(admin, command, asked.name)) return true;
    if (client === "all") return false;
    if (command === "ls") this.#requireListing("ls");
    else {
      const other = definition.alsoDoes?.(asked);
      for (const action of other ? [command, other] : [command]) {
        for (const name of namesOf(asked)) this.#requireClient(action, name);
      }
    }
    return false;
  }

  /** Clients and leases fill bounded, shared tables, and a lease keeps locks held, so these calls need a policy too. */
  authorizeHousekeeping(command: Housekeeping): void {
    const { admin, client } = this.#verdict;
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

  maySee(command: "ls" | "watch", name: string): boolean {
    return allows(this.#verdict.client, command, name);
  }

  commandsFor(name: string): string[] {
    const { admin, client } = this.#verdict;
    const scope = (action: string): string | undefined =>
      CLUSTER_ACTIONS.some((a) => a === action) ? undefined : name;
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
      (!sources || inNetworks(address, sources)) && (!identities || this.#identities.some((id) => identities.has(id)));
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

  #requireAdmin(actions: readonly AdminAction[], name: string | undefined): true {
    const { admin, address, rules } = this.#verdict;
    const refused = actions.find((action) => !allows(admin, action, name));
    const record = { actions, lock: name, source: address, identity: this.identity || undefined };
    this.#authority.logger.info(record, refused === undefined ? "admin action allowed" : "admin action denied");
    if (refused === undefined) return true;
    if (hasPolicies(rules)) throw this.#denial("admin", refused, name);
    const why = this.#authority.listensOnLoopback
      ? "do not work through a proxy"
      : "work only on a node that listens on loopback";
    const remedy = "Start the node with --admin-key, or give it admin_policies.";
    throw new CleatError("denied", `${refused} is an admin action. With no policy, those ${why}. ${remedy}`);
  }

  #requireClient(action: string, name: string): void {
    if (!allows(this.#verdict.client, action, name)) throw this.#denial("client", action, name);
  }

  /** A listing needs the action on some names; `maySee` then hides the others. */
  #requireListing(action: "ls" | "watch"): void {
    const { client } = this.#verdict;
    if (client === "all" || client.some((policy) => policy.actions.has(action))) return;
    throw this.#denial("client", action, undefined);
  }

  #denial(kind: "admin" | "client", action: string, name: string | undefined): CleatError {
    const what = name === undefined ? action : `${action} on ${name}`;
    const who = `${this.address} with ${this.identity ? `the key ${this.identity}` : "no key"}`;
    const note = this.proof.kind === "failed" ? ` The signed token ${this.proof.problem}.` : "";
    return new CleatError("denied", `No ${kind} policy allows ${what} from ${who}.${note}`);
  }
}

function hasPolicies(rules: AccessRules): boolean {
  return rules.admin.length > 0 || rules.client.length > 0;
}

/** With no name, the action is on the whole cluster, which a policy for some locks does not reach. */
function allows(allowance: Permissions, action: string, name: string | undefined): boolean {
  if (allowance === "all") return true;
  const fits = (pattern: string): boolean => (name === undefined ? pattern === "*" : matchesPattern(pattern, name));
  return allowance.some(({ actions, locks }) => actions.has(action) && (!locks || locks.some(fits)));
}
