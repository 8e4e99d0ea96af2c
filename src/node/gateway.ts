import { OVERLOADED } from "../overload/load.js";
import { easesLoad } from "../protocol/commands.js";
import type { CommandName, Replies, Request, StreamRequest } from "../protocol/commands.js";
import { CleatError, hasCode, toError } from "../protocol/errors.js";
import type { AdminReply, GrantReply } from "../protocol/replies.js";
import { newSecret } from "../protocol/secrets.js";
import { parseRequest } from "../protocol/validate.js";
import { weigh } from "../protocol/weight.js";
import { onAbort } from "../runtime/abort.js";
import { runAcquisition } from "../session/acquisition.js";
import { type DetachedPlan, planDetached } from "../session/detached.js";
import { freezeAndWait } from "../session/freezing.js";
import { LeaseKeeper } from "../session/lease.js";
import { Session } from "../session/session.js";
import type { Annotations } from "../statemachine/commands.js";
import { GRANT_ENDED, NEEDS_LEASE, WAIT_ABANDONED } from "../statemachine/refusals.js";
import { seemsFree } from "../statemachine/rules/acquire.js";
import { admit, type Caller, sign, withCommands } from "./admission.js";
import { LocalChannel } from "./local-channel.js";
import type { Member } from "./member.js";
import { digestKey, fingerprintRequest, leaseOfKey } from "./request-keys.js";

export interface CallContext {
  readonly caller: Caller;
  /** Aborts when the caller hangs up. */
  readonly signal?: AbortSignal;
  readonly idempotencyKey?: string | undefined;
  /** With a key: an acquire that has been in the queue for this long ends with `StillQueued`. */
  readonly pollMs?: number | undefined;
}

/** Ends the request, and not the wait: the waiter keeps its place as it does when its caller hangs up. */
export class StillQueued extends Error {
  constructor(readonly waiter: { readonly id: number }) {
    super("The acquire is still in the queue.");
  }
}

/** How long a waiter outlives the node that holds its request, or its caller's hang-up if it has an idempotency key. */
const WAITER_LEASE_MS = 10_000;
const CLOSING_MS = 300;
const RECORDING_MS = 1000;
const TOO_MANY_WAITING = { ...OVERLOADED, message: "This node is at its limit of waiting requests. Try another." };

/**
 * Serves callers that send one request at a time, and have no identity or lease of their own. It lends them the node's,
 * by being a client of its own member.
 */
export class Gateway {
  readonly #member: Member;
  readonly #makeSecret: () => string;
  readonly #session: Session;
  readonly #leases: LeaseKeeper;
  readonly #closing = new Set<AbortController>();
  #isClosing = false;

  constructor(member: Member, makeSecret: () => string = newSecret) {
    this.#member = member;
    this.#makeSecret = makeSecret;
    this.#session = new Session(member.clock, makeSecret, (listener) => new LocalChannel(member, listener));
    this.#leases = new LeaseKeeper(this.#session, WAITER_LEASE_MS);
  }

  /** `input` is as the caller sent it. What validation makes of it is the one object that goes on to the log. */
  async call<Name extends CommandName>(command: Name, input: unknown, context: CallContext): Promise<Replies[Name]> {
    const request: Request<CommandName> & Annotations = parseRequest<CommandName>(command, input);
    const { requests, waitingRequests } = this.#member.overload;
    const load = "wait" in request && request.wait ? waitingRequests : requests;
    if (!load.hasRoomFor(command)) throw toError(load === requests ? OVERLOADED : TOO_MANY_WAITING);
    // A waiter that came now would take a new lease, and nothing would ever end its wait.
    if (this.#isClosing) throw stopping();
    this.#member.requireTrustedState();
    const { caller, signal, idempotencyKey } = context;
    if (idempotencyKey !== undefined) {
      request.key = digestKey(idempotencyKey);
      request.fingerprint = fingerprintRequest(caller.identity, command, request, input as object);
    }
    admit(command, request, caller, this.#makeSecret);
    load.add(weigh(request));
    try {
      const plan = planDetached(command, request);
      if (plan && command === "acquire" && request.key !== undefined) {
        const grant = await this.#acquireAtOnce(request as Request<"acquire"> & Annotations, signal);
        if (grant) return grant as Replies[Name];
      }
      if (plan) return (await this.#acquire(plan, request.key, context)) as Replies[Name];
      if (command === "freeze")
        return (await freezeAndWait(this.#session, request as Request<"freeze">, signal)) as Replies[Name];
      // A release whose caller hangs up should still happen, so the signal is not passed on.
      const reply = await this.#session.call(command, request as StreamRequest<Name>, { isUrgent: easesLoad(command) });
      if (command !== "admin") return reply as Replies[Name];
      return withCommands(reply as AdminReply, request as Request<"admin">, caller) as Replies[Name];
    } finally {
      load.remove(weigh(request));
    }
  }

  /** Undoes the acquire that this caller has sent with this input and key, whether or not it has arrived. */
  async cancel(input: unknown, caller: Caller, idempotencyKey: string): Promise<void> {
    const request = parseRequest("acquire", input);
    const order = {
      acquire_key: digestKey(idempotencyKey),
      acquire_fingerprint: fingerprintRequest(caller.identity, "acquire", request, input as object),
    };
    const { requests } = this.#member.overload;
    if (!requests.hasRoomFor("cancel_keyed")) throw toError(OVERLOADED);
    if (this.#isClosing) throw stopping();
    this.#member.requireTrustedState();
    caller.authorize("acquire", request);
    requests.add(weigh(order));
    try {
      await this.#session.call("cancel_keyed", order, { isUrgent: true });
    } finally {
      requests.remove(weigh(order));
    }
  }

  /**
   * Puts an action that is not a command into the audit trail. It never fails, and does not wait for long: the action
   * may be the very one that gives the cluster its majority back.
   */
  async record(request: Request<"record_action">, caller: Caller): Promise<void> {
    if (this.#member.state.rulesVersion < 2 || this.#isClosing) return;
    const signed = sign<typeof request & Annotations>({ ...request }, caller);
    await this.#session
      .call("record_action", signed, { patienceMs: RECORDING_MS, isUrgent: true })
      .catch(() => undefined);
  }

  /** Fails what is still waiting, and takes it out of the queues if the cluster answers quickly. */
  async close(): Promise<void> {
    const session = this.#session;
    const error = stopping();
    this.#isClosing = true;
    for (const controller of this.#closing) controller.abort(error);
    const lease = this.#leases.end(error);
    if (session.isOpen) {
      const options = { patienceMs: CLOSING_MS };
      if (lease !== undefined) session.send("close_lease", { lease }, () => undefined, options);
      await session.drain(CLOSING_MS);
      await session.call("close_client", {}, options).catch(() => undefined);
    }
    session.close(error);
  }

  /**
   * Most locks are free, and then an acquire with a key needs no lease, which would take a commit of its own to open.
   * Any other outcome but a refusal is left to `#acquire`, whose repeat under the key finds what this has done.
   */
  async #acquireAtOnce(
    request: Request<"acquire"> & Annotations,
    signal?: AbortSignal,
  ): Promise<GrantReply | undefined> {
    const { state } = this.#member;
    if (state.rulesVersion < 2 || !seemsFree(state, request)) return undefined;
    const order = Object.assign({}, request, { token: this.#makeSecret() });
    try {
      const { grant } = await this.#session.call("acquire", order, { signal });
      return grant && !grant.leased ? grant : undefined;
    } catch (error) {
      if (hasCode(error, "invalid") && error.message === NEEDS_LEASE.error.message) return undefined;
      throw withReason(error);
    }
  }

  async #acquire({ order, accept }: DetachedPlan, key: string | undefined, context: CallContext): Promise<unknown> {
    const { signal, pollMs } = context;
    if (key === undefined) return runAcquisition(this.#session, { order, leases: this.#leases, signal, accept });

    if (this.#isClosing) throw stopping();
    const leases = new LeaseKeeper(this.#session, WAITER_LEASE_MS, () => leaseOfKey(key));
    const controller = new AbortController();
    signal?.throwIfAborted();
    const stopListening = onAbort(signal, () => controller.abort(signal?.reason));
    let cancelTimer: (() => void) | undefined;
    const onQueued = (waiter: { id: number }): void => {
      if (pollMs === undefined) return;
      cancelTimer ??= this.#member.clock.after(pollMs, () => controller.abort(new StillQueued(waiter)));
    };
    this.#closing.add(controller);
    try {
      const plan = { order, leases, signal: controller.signal, isResumable: true, accept, onQueued };
      return await runAcquisition(this.#session, plan);
    } catch (error) {
      throw withReason(error);
    } finally {
      this.#closing.delete(controller);
      cancelTimer?.();
      stopListening();
    }
  }
}

const stopping = (): CleatError => new CleatError("unavailable", "This node is stopping. Send the request to another.");

/** A caller that was away must know whether to ask again. These refusals are stored, so they gain their reason here. */
function withReason(error: unknown): unknown {
  if (!hasCode(error, "lost") || error.reason !== undefined) return error;
  if (error.message === GRANT_ENDED.error.message) return toError(GRANT_ENDED.error);
  return error.message === WAIT_ABANDONED.message ? toError({ ...WAIT_ABANDONED, reason: "not_repeated" }) : error;
}
