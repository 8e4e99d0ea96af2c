import { createHash } from "node:crypto";
import { Load, OVERLOADED } from "../overload/load.js";
import { type CommandName, DEFINITIONS, easesLoad, type Replies, type Request, type StreamRequest } from "../protocol/commands.js";
import { CleatError, toError } from "../protocol/errors.js";
import type { GrantReply } from "../protocol/replies.js";
import { newSecret } from "../protocol/secrets.js";
import { weigh } from "../protocol/weight.js";
import { runAcquisition } from "../session/acquisition.js";
import type { Channel, ChannelListener, Expectation } from "../session/channel.js";
import { LeaseKeeper } from "../session/lease.js";
import { Session } from "../session/session.js";
import type { Annotations } from "../statemachine/commands.js";
import { admit, type Requester } from "./admission.js";
import type { AdmittedCall, CallerStream, Viewer } from "./caller-stream.js";
import type { Member } from "./member.js";

export interface GatewayOptions {
  readonly caller: Requester;
  /** Aborts when the caller hangs up. */
  readonly signal?: AbortSignal;
  readonly idempotencyKey?: string | undefined;
}

/** How long a waiter outlives the node that holds its request, or its caller's hang-up if it has an idempotency key. */
const WAITER_LEASE_MS = 10_000;
const CLOSING_MS = 300;
const TOO_MANY_WAITING = { ...OVERLOADED, message: "This node is at its limit of waiting requests. Try another." };

/**
 * Serves callers that send one request at a time, and have no identity or lease of their own. It lends them the node's,
 * by being a client of its own member.
 */
export class Gateway {
  private readonly session: Session;
  private readonly leases: LeaseKeeper;
  private readonly closing = new Set<AbortController>();
  private isClosing = false;
  /** The session would queue any number of calls, so they are counted before they reach it. */
  private readonly inFlight: Load;
  /** Acquires that may wait have room apart, or a long queue would shut out all other commands. */
  private readonly waiting: Load;

  constructor(
    private readonly member: Member,
    private readonly makeSecret: () => string = newSecret,
  ) {
    this.session = new Session(member.clock, makeSecret, (listener) => new LocalChannel(member, listener));
    this.leases = new LeaseKeeper(this.session, WAITER_LEASE_MS);
    const { commandsInFlight, waitingRequests, bytesInFlight } = member.limits;
    this.inFlight = new Load({ commands: commandsInFlight, bytes: bytesInFlight });
    this.waiting = new Load({ commands: waitingRequests, bytes: bytesInFlight });
  }

  async call<Name extends CommandName>(
    command: Name,
    parsed: Request<Name>,
    options: GatewayOptions,
  ): Promise<Replies[Name]> {
    const { wait, timeout } = parsed as Request<"acquire">;
    const load = (wait ?? timeout) ? this.waiting : this.inFlight;
    if (!load.hasRoomFor(command)) throw toError(load === this.waiting ? TOO_MANY_WAITING : OVERLOADED);
    const bytes = weigh(parsed);
    load.add(bytes);
    try {
      return await this.run(command, parsed, options);
    } finally {
      load.remove(bytes);
    }
  }

  private async run<Name extends CommandName>(
    command: Name,
    parsed: Request<Name>,
    options: GatewayOptions,
  ): Promise<Replies[Name]> {
    // A waiter that came now would take a new lease, and nothing would ever end its wait.
    if (this.isClosing) throw stopping();
    this.member.requireTrustedState();
    const { caller, signal, idempotencyKey } = options;
    const request: Request<Name> & Annotations = Object.assign({}, parsed);
    if (idempotencyKey !== undefined) {
      request.key = digest("key", checkKey(idempotencyKey));
      request.fingerprint = digest(caller.identity, command, JSON.stringify(inSchemaOrder(command, parsed)));
    }
    admit(command, request, caller, this.makeSecret);
    if (command === "acquire")
      return (await this.acquire(command, request as Request<"acquire">, signal)) as Replies[Name];
    if (command === "create" && (request as Request<"create">).acquired !== false) {
      return (await this.acquire(command, request as Request<"create">, signal)) as Replies[Name];
    }
    // A release whose caller hangs up should still happen, so the signal is not passed on.
    const sending = { attachment: caller, isUrgent: easesLoad(command) };
    return (await this.session.call(command, request as StreamRequest<Name>, sending)) as Replies[Name];
  }

  /** Fails what is still waiting, and takes it out of the queues if the cluster answers quickly. */
  async close(): Promise<void> {
    const { session } = this;
    const error = stopping();
    this.isClosing = true;
    for (const controller of this.closing) controller.abort(error);
    const lease = this.leases.end(error);
    if (session.isOpen) {
      const options = { patienceMs: CLOSING_MS };
      if (lease !== undefined) session.send("close_lease", { lease }, () => undefined, options);
      await session.drain(CLOSING_MS);
      await session.call("close_client", {}, options).catch(() => undefined);
    }
    session.close(error);
  }

  private async acquire(
    command: "acquire" | "create",
    request: Request<"acquire"> & Annotations,
    signal: AbortSignal | undefined,
  ): Promise<Replies["acquire" | "create"]> {
    if (request.until === undefined) request.ttl ??= Infinity;
    const accept = ({ reply }: { reply: GrantReply }, created: boolean): Replies["acquire" | "create"] =>
      command === "acquire" ? reply : { name: request.name, created, grant: reply };
    const order = { command, request };
    const { key } = request;
    if (key === undefined) return runAcquisition(this.session, { order, leases: this.leases, signal, accept });

    // The waiter hangs on a lease that is named by its key, so whichever node gets the repeat can go on renewing it.
    const leases = new LeaseKeeper(this.session, WAITER_LEASE_MS, () => digest("lease", key));
    const controller = new AbortController();
    const hangUp = (): void => controller.abort(signal?.reason);
    signal?.throwIfAborted();
    signal?.addEventListener("abort", hangUp);
    this.closing.add(controller);
    try {
      return await runAcquisition(this.session, {
        order,
        leases,
        signal: controller.signal,
        isResumable: true,
        accept,
      });
    } finally {
      this.closing.delete(controller);
      signal?.removeEventListener("abort", hangUp);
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

/** A repeat may give its keys in another order. */
function inSchemaOrder(command: CommandName, request: Record<string, unknown>): object {
  return Object.fromEntries(Object.keys(DEFINITIONS[command].keys).map((key) => [key, request[key]]));
}

function digest(...parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32);
}

/** A session's channel to the member in its own process. What it carries has been validated and authorized. */
class LocalChannel implements Channel {
  private stream: CallerStream | undefined;
  private isWanted = false;
  /** A member that has no state ends each stream at once, and asking it without a pause would take a whole core. */
  private isPausing = false;

  constructor(
    private readonly member: Member,
    private readonly listener: ChannelListener,
  ) {}

  send: Channel["send"] = (client, floor, calls) => {
    const toCall = ({ command, seq, request, options }: (typeof calls)[number]): AdmittedCall => ({
      command: Object.assign(
        { op: command, seq },
        request,
        command === "open_client" && { ofMember: true },
      ) as AdmittedCall["command"],
      viewer: options.attachment as Viewer | undefined,
    });
    this.stream?.receive(client, floor, calls.map(toCall));
  };

  expect(what: Expectation): void {
    this.isWanted = what !== "nothing";
    if (this.isWanted && !this.stream && !this.isPausing) this.start();
  }

  trouble(): string {
    return "no majority of its members answered in time";
  }

  private start(): void {
    const restart = (): void => {
      this.isPausing = false;
      this.expect(this.isWanted ? "notices" : "nothing");
    };
    this.stream = this.member.openStream({
      send: (batch) => this.listener.received(batch),
      end: () => {
        this.stream = undefined;
        this.isPausing = true;
        this.member.clock.after(10, restart, { background: true });
      },
    });
    this.listener.reset();
  }
}
