import { setTimeout as sleep } from "node:timers/promises";
import { parseDialable } from "../config/addresses.js";
import { DIALABLE_RULE, MEMBER_ID, MEMBER_ID_RULE } from "../config/values.js";
import type { Gateway } from "../node/gateway.js";
import type { Member } from "../node/member.js";
import { CleatError } from "../protocol/errors.js";
import { optional, Problem, textThat } from "../protocol/fields.js";
import type { StatusReply, VerifyReply } from "../protocol/replies.js";
import { newSecret } from "../protocol/secrets.js";
import { validate } from "../protocol/validate.js";
import { ConsensusError, type RunningReplica } from "../raft/index.js";
import type { PolicyCaller } from "./access/policy-caller.js";

const maxLength = 260;
const [BAD_ID, BAD_ADDRESS] = [new Problem(`must be ${MEMBER_ID_RULE}`), new Problem(`must be ${DIALABLE_RULE}`)];
const id = textThat((text) => (MEMBER_ID.test(text) ? text : BAD_ID), { pattern: MEMBER_ID.source });
const address = textThat((text) => (text.length <= maxLength && parseDialable(text) ? text : BAD_ADDRESS), {
  maxLength,
});

export const MEMBER_REQUESTS = {
  add: { id, address },
  update: { id, address },
  remove: { id },
  transfer: { id: optional(id) },
};

export type MemberRequestName = keyof typeof MEMBER_REQUESTS;

export const NO_KEYS = {};

const ROLL_CALL_POLL_MS = 20;
const ROLL_CALL_LIMIT_MS = 2000;

/** The admin actions on the members: `member` changes who they are or who leads, and `verify` compares their states. */
export class Membership {
  readonly #replica: RunningReplica;
  readonly #member: Member;
  readonly #gateway: Gateway;
  readonly #status: () => StatusReply;

  constructor(replica: RunningReplica, member: Member, gateway: Gateway, status: () => StatusReply) {
    this.#status = status;
    this.#gateway = gateway;
    this.#replica = replica;
    this.#member = member;
  }

  async change(change: MemberRequestName, input: unknown, caller: PolicyCaller): Promise<StatusReply> {
    caller.authorizeCluster("member");
    const { id, address } = validate(`member ${change}`, MEMBER_REQUESTS[change], input) as {
      id?: string;
      address?: string;
    };
    const before = this.#member.status();
    const entry = { action: `member_${change}`, subject: id, detail: address, request: newSecret() };
    await this.#gateway.record({ ...entry, stage: "asked" }, caller);
    try {
      await this.#start(change, id, address);
    } catch (cause) {
      if (!(cause instanceof ConsensusError)) throw cause;
      if (cause.kind === "refused") await this.#gateway.record({ ...entry, stage: "refused" }, caller);
      throw new CleatError(cause.kind === "refused" ? "invalid" : "unavailable", cause.message, { cause });
    }
    // A member that has removed itself can write nothing more.
    if (change !== "remove" || id !== before.id) await this.#gateway.record({ ...entry, stage: "done" }, caller);
    return change === "transfer" ? this.#statusAfterRollCall(before) : this.#status();
  }

  verify(input: unknown, caller: PolicyCaller, signal: AbortSignal): Promise<VerifyReply> {
    caller.authorizeCluster("verify");
    validate("verify", NO_KEYS, input);
    return this.#member.verify(signal);
  }

  /** A new leader has heard from nobody yet, so its first view shows every other member as down. */
  async #statusAfterRollCall(before: StatusReply): Promise<StatusReply> {
    const wereUp = new Set(before.members.filter(({ reachable }) => reachable).map(({ id }) => id));
    const deadline = performance.now() + ROLL_CALL_LIMIT_MS;
    for (;;) {
      const status = this.#status();
      const haveAnswered = status.members.every(({ id, reachable }) => reachable === true || !wereUp.has(id));
      if (haveAnswered || performance.now() >= deadline) return status;
      await sleep(ROLL_CALL_POLL_MS);
    }
  }

  /** Validation has made sure that each change has the keys that it needs. */
  #start(change: MemberRequestName, id = "", address = ""): Promise<void> {
    if (change === "remove") return this.#replica.removeMember(id);
    if (change === "transfer") return this.#replica.transferLeadership(id || undefined);
    return change === "add" ? this.#replica.addMember(id, address) : this.#replica.updateMember(id, address);
  }
}
