import type { Logger } from "pino";
import { ADMIN_ACTIONS, ADMIN_KEYS, type AdminAction, CLIENT_ACTIONS, CLUSTER_ACTIONS, type ClusterAction } from "../../config/actions.js";
import { inNetworks, isLoopback } from "../../config/addresses.js";
import type { AccessRules } from "../../config/node-config.js";
import type { Policy } from "../../config/policies.js";
import type { Housekeeping } from "../../node/admission.js";
import { CleatError } from "../../protocol/errors.js";
import type { CommandName, Request, WatchRequest } from "../../protocol/requests.js";
import { namesOf, setsContext } from "../../protocol/validate.js";
import type { Caller } from "../caller.js";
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

const TAKING = ["acquire", "create"];

/** A caller needs one of these on some lock. Tables are shared and bounded, and a lease keeps locks held. */
const HOUSEKEEPING_NEEDS: Record<Housekeeping, readonly string[]> = {
  open_client: CLIENT_ACTIONS,
  close_client: CLIENT_ACTIONS,
  open_lease: TAKING,
  renew_lease: TAKING,
  close_lease: [...TAKING, "release"],
  cancel: [...TAKING, "release"],
  confirm: [...TAKING, "renew", "release"],
  follow: [...TAKING, "renew", "release", "check"],
};

export class PolicyCaller implements Caller {
  readonly identity: string;
  private readonly identities: readonly string[];
  private cached: Verdict;

  constructor(
    private readonly authority: Authority,
    private readonly route: RequestOrigin,
    readonly proof: Proof,
    certificateIdentities: readonly string[],
  ) {
    this.identities = proof.kind === "proven" ? [proof.fingerprint, ...certificateIdentities] : certificateIdentities;
    this.identity = this.identities[0] ?? "";
    this.cached = this.judge();
  }

  get address(): string {
    return this.verdict.address;
  }

  authorize<Name extends CommandName>(command: Name, request: Request<Name>): boolean {
    const { admin, client } = this.verdict;
    if (command === "admin") {
      const asked = request as Request<"admin">;
      const actions = ADMIN_KEYS.filter((key) => asked[key] !== undefined && asked[key] !== false);
      return this.requireAdmin(actions, asked.name);
    }
    if (command === "release" || command === "delete" || command === "context") {
      const asked = request as Request<"release" | "delete" | "context">;
      if ("force" in asked && asked.force) return this.requireAdmin(["force"], asked.name);
      const isWrite = command !== "context" || setsContext(asked);
      if (isWrite && allows(admin, command, asked.name)) return true;
    }
    if (client === "all") return false;
    if (command === "ls") this.requireListing("ls");
    else {
      for (const action of clientActionsOf(command, request)) {
        for (const name of namesOf(request as Request<"acquire">)) this.requireClient(action, name);
      }
    }
    return false;
  }

  authorizeHousekeeping(command: Housekeeping): void {
    const { admin, client } = this.verdict;
    if (client === "all") return;
    const isIdentity = command === "open_client" || command === "close_client";
    if (isIdentity && admin.length > 0) return;
    if (client.some(({ actions }) => HOUSEKEEPING_NEEDS[command].some((action) => actions.has(action)))) return;
    throw this.denial("client", isIdentity ? "any command" : "holding a lock", undefined);
  }

  get mayKnow(): Caller["mayKnow"] {
    const { admin, client } = this.verdict;
    if (client === "all" || admin === "all") return undefined;
    const covers = ({ actions, locks }: Policy, name: string): boolean =>
      [...actions].some((action) => !CLUSTER_ACTIONS.some((a) => a === action)) &&
      (!locks || locks.some((pattern) => matchesPattern(pattern, name)));
    return (name) => [...client, ...admin].some((policy) => covers(policy, name));
  }

  authorizeWatch({ name }: WatchRequest): void {
    if (name === undefined) this.requireListing("watch");
    else this.requireClient("watch", name);
  }

  authorizeCluster(action: ClusterAction): void {
    this.requireAdmin([action], undefined);
  }

  get maySeeAll(): boolean {
    return this.verdict.client === "all";
  }

  maySee(command: "ls" | "watch", name: string): boolean {
    return allows(this.verdict.client, command, name);
  }

  commandsFor(name: string): string[] {
    const { admin, client } = this.verdict;
    const scope = (action: string): string | undefined =>
      CLUSTER_ACTIONS.some((a) => a === action) ? undefined : name;
    const ordinary = CLIENT_ACTIONS.filter((action) => allows(client, action, name));
    return [...new Set([...ordinary, ...ADMIN_ACTIONS.filter((action) => allows(admin, action, scope(action)))])];
  }

  /** A stream outlives a reload, so the verdict is made afresh once the rules have changed. */
  private get verdict(): Verdict {
    if (this.cached.rules !== this.authority.rules) this.cached = this.judge();
    return this.cached;
  }

  private judge(): Verdict {
    const { rules, listensOnLoopback } = this.authority;
    const address = sourceAddress(this.route, rules.trustedProxies);
    const applies = ({ sources, identities }: Policy): boolean =>
      (!sources || inNetworks(address, sources)) && (!identities || this.identities.some((id) => identities.has(id)));
    const { peer, forwarded, forwardedFor } = this.route;
    // On loopback, only a PROXY header can have named a peer that is elsewhere.
    const isLocal = listensOnLoopback && isLoopback(peer) && (forwarded ?? forwardedFor) === undefined;
    return {
      rules,
      address,
      admin: isLocal && !hasPolicies(rules) ? "all" : rules.admin.filter(applies),
      client: rules.client.length === 0 ? "all" : rules.client.filter(applies),
    };
  }

  private requireAdmin(actions: readonly AdminAction[], name: string | undefined): true {
    const { admin, address, rules } = this.verdict;
    const refused = actions.find((action) => !allows(admin, action, name));
    const record = { actions, lock: name, source: address, identity: this.identity || undefined };
    this.authority.logger.info(record, refused === undefined ? "admin action allowed" : "admin action denied");
    if (refused === undefined) return true;
    if (hasPolicies(rules)) throw this.denial("admin", refused, name);
    const why = this.authority.listensOnLoopback
      ? "do not work through a proxy"
      : "work only on a node that listens on loopback";
    const remedy = "Start the node with --admin-key, or give it admin_policies.";
    throw new CleatError("denied", `${refused} is an admin action. With no policy, those ${why}. ${remedy}`);
  }

  private requireClient(action: string, name: string): void {
    if (!allows(this.verdict.client, action, name)) throw this.denial("client", action, name);
  }

  /** A listing needs the action on some names; `maySee` then hides the others. */
  private requireListing(action: "ls" | "watch"): void {
    const { client } = this.verdict;
    if (client === "all" || client.some((policy) => policy.actions.has(action))) return;
    throw this.denial("client", action, undefined);
  }

  private denial(kind: "admin" | "client", action: string, name: string | undefined): CleatError {
    const what = name === undefined ? action : `${action} on ${name}`;
    const who = `${this.address} with ${this.identity ? `the key ${this.identity}` : "no key"}`;
    const note = this.proof.kind === "failed" ? ` The signed token ${this.proof.problem}.` : "";
    return new CleatError("denied", `No ${kind} policy allows ${what} from ${who}.${note}`);
  }
}

/** Some keys make a command do the work of another as well. */
function clientActionsOf(command: CommandName, request: object): string[] {
  const asked = request as Request<"create"> & Request<"acquire">;
  if (command === "create" && asked.if_missing && asked.acquired !== false) return [command, "acquire"];
  if (command === "acquire" && (asked.steal || asked.steal_below !== undefined)) return [command, "release_claim"];
  return [command];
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
