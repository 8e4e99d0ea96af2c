import { createHash } from "node:crypto";
import { OVERLOADED } from "../overload/load.js";
import { DEFINITIONS, easesLoad } from "../protocol/commands.js";
import type { CommandName, Replies, Request, StreamRequest } from "../protocol/commands.js";
import { CleatError, toError } from "../protocol/errors.js";
import type { AdminReply } from "../protocol/replies.js";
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
import { admit, type Caller, sign, withCommands } from "./admission.js";
import { LocalChannel } from "./local-channel.js";
import type { Member } from "./member.js";

export interface CallContext {
  readonly caller: Caller;
  /** Aborts when the caller hangs up. */
  readonly signal?: AbortSignal;
  readonly idempotencyKey?: string | undefined;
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
      request.key = digest("key", checkKey(idempotencyKey));
      const text = JSON.stringify(asGiven(command, request, input as object));
      request.fingerprint = digest(caller.identity, command, text);
    }
    admit(command, request, caller, this.#makeSecret);
    load.add(weigh(request));
    try {
      const plan = planDetached(command, request);
      if (plan) return (await this.#acquire(plan, request.key, signal)) as Replies[Name];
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

  async #acquire({ order, accept }: DetachedPlan, key?: string, signal?: AbortSignal): Promise<unknown> {
    if (key === undefined) return runAcquisition(this.#session, { order, leases: this.#leases, signal, accept });

    // The waiter hangs on a lease that is named by its key, so whichever node gets the repeat can go on renewing it.
    const leases = new LeaseKeeper(this.#session, WAITER_LEASE_MS, () => digest("lease", key));
    const controller = new AbortController();
    signal?.throwIfAborted();
    const stopListening = onAbort(signal, () => controller.abort(signal?.reason));
    this.#closing.add(controller);
    try {
      const plan = { order, leases, signal: controller.signal, isResumable: true, accept };
      return await runAcquisition(this.#session, plan);
    } finally {
      this.#closing.delete(controller);
      stopListening();
    }
  }
}

const stopping = (): CleatError => new CleatError("unavailable", "This node is stopping. Send the request to another.");

/** The key is as secret as a token, so a short one, which could be guessed or collide, is refused. */
function checkKey(key: string): string {
  const bare = key.trim().replace(/^"(.*)"$/, "$1");
  if (/^[\x21-\x7e]{16,255}$/.test(bare)) return bare;
  throw new CleatError("invalid", "Idempotency-Key must be a random UUID, or 16 to 255 characters just as random.");
}

/**
 * The request in the order of the table, since a repeat may give its keys in another. An alias keeps its own name: the
 * digest of this is stored, and a repeat may reach a node of another release.
 */
function asGiven(command: CommandName, request: object, input: object): object {
  const valueOf = (from: object, key: string): unknown => (from as Record<string, unknown>)[key];
  const given = Object.entries(DEFINITIONS[command].keys).filter(([key]) => valueOf(input, key) !== undefined);
  return Object.fromEntries(given.map(([key, { aliasOf = key }]) => [key, valueOf(request, aliasOf)]));
}

function digest(...parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32);
}
