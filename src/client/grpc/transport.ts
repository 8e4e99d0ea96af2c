import type { OutgoingHttpHeaders } from "node:http2";
import type { WatchRequest } from "../../protocol/commands.js";
import { CleatError, hasCode } from "../../protocol/errors.js";
import { CLUSTER_CALLS, LOCKS_CALLS } from "../../protocol/generated/cleat.js";
import type { CallDefinition } from "../../protocol/protobuf/methods.js";
import type { LockEvent, StatusReply, VerifyReply } from "../../protocol/replies.js";
import { CLUSTER_HEADER, type ReplyBatch, type RequestBatch } from "../../protocol/stream.js";
import type { ClusterRpc } from "../../protocol/wire.js";
import type { ClusterGuard } from "../cluster-guard.js";
import type { Link, LinkListener, MemberRpc, Transport } from "../transport.js";
import type { TlsOptions } from "../types.js";
import { WrongEndpointError } from "../wrong-endpoints.js";
import type { GrpcCall } from "./call.js";
import type { GrpcChannel } from "./channel.js";
import { Channels } from "./channels.js";
import { garbled, type GrpcReply, type Question, repliesTo } from "./replies.js";
import { OtherClusterError } from "./status.js";

/** Longer than a node waits for a majority before it says that there is none. */
const BACKUP_SILENCE_MS = 15_000;

/** protobuf has only text where the table of commands has a choice of words, so the stream's own types are narrower. */
const STREAM = LOCKS_CALLS.Stream as object as CallDefinition<RequestBatch, ReplyBatch>;

const notJoined = (): CleatError => new CleatError("unavailable", "the node has not joined a cluster yet");

export interface GrpcOptions {
  readonly tls?: TlsOptions | undefined;
  readonly key?: string | undefined;
  /** Without one, any cluster will do. */
  readonly guard?: ClusterGuard;
  /** Puts the error that ended a call in the terms of whoever set these options. */
  readonly reword?: ((error: CleatError) => CleatError) | undefined;
}

export class GrpcTransport implements Transport {
  readonly #options: GrpcOptions;
  readonly #channels: Channels;

  constructor(
    readonly endpoints: readonly string[],
    options: GrpcOptions = {},
  ) {
    this.#options = options;
    this.#channels = new Channels(options.tls);
  }

  link(endpoint: string, listener: LinkListener): Link {
    const { path, requestSerialize, responseDeserialize } = STREAM;
    const channel = this.#channels.to(endpoint);
    const closing = new AbortController();
    const { signal } = closing;
    const release = channel.retain();
    let call: GrpcCall | undefined;
    let isOpen = true;
    const early: RequestBatch[] = [];
    /** Replies from a node of release 0.1 wait here until it has said which cluster it belongs to. */
    let unvouched: ReplyBatch[] | undefined;
    const close = (): void => {
      if (!isOpen) return;
      isOpen = false;
      // Aborting constructs an error, which is slow, so it is skipped when nothing listens to the signal.
      if (!call || unvouched) closing.abort();
      call?.cancel();
      release();
    };
    const abandon = (): void => {
      this.#channels.retire(channel);
      close();
    };
    const ended = (error = new CleatError("unavailable", "the node closed the stream")): void => {
      if (!isOpen) return;
      abandon();
      listener.failed(this.#judged(endpoint, error));
    };
    const take = (batch: ReplyBatch): void => {
      const refusal = isOpen && this.#check(endpoint, call?.clusterId ?? channel.clusterId, batch.leader !== "");
      if (refusal) ended(refusal);
      else if (isOpen) listener.received(batch);
    };
    const vouch = async (batches: ReplyBatch[]): Promise<void> => {
      unvouched = batches;
      await this.#learnCluster(channel, signal);
      unvouched = undefined;
      batches.forEach(take);
    };
    const received = (message: Buffer): void => {
      let batch: ReplyBatch;
      try {
        batch = responseDeserialize(message);
      } catch (cause) {
        return ended(garbled(cause));
      }
      if (unvouched) unvouched.push(batch);
      else if (batch.rulesVersion === 0 && this.#lacksCluster(channel)) vouch([batch]).catch(ended);
      else take(batch);
    };
    const send = (batch: RequestBatch): void => void (call ? call.send(requestSerialize(batch)) : early.push(batch));
    const start = (metadata: OutgoingHttpHeaders): void => {
      if (!isOpen) return;
      if (!channel.isUsable) return ended(new CleatError("unavailable", "the connection was lost"));
      call = channel.start(path, metadata, { received, ended });
      early.splice(0).forEach(send);
    };
    this.#metadata(channel, signal).then(start).catch(ended);
    return { send, close, abandon };
  }

  async *watch(endpoint: string, request: WatchRequest, signal: AbortSignal): AsyncIterable<readonly LockEvent[]> {
    const channel = this.#channels.to(endpoint);
    for await (const { message, clusterId } of this.#read(channel, LOCKS_CALLS.Watch, request, signal)) {
      if (clusterId === undefined && this.#lacksCluster(channel)) await this.#learnCluster(channel, signal);
      const refusal = this.#check(endpoint, clusterId ?? channel.clusterId, true);
      if (refusal) this.#channels.retire(channel);
      if (refusal) throw refusal;
      yield message.events as LockEvent[];
    }
  }

  async *backup(endpoint: string): AsyncIterable<Uint8Array> {
    const silence = new AbortController();
    const listen = (): NodeJS.Timeout => setTimeout(() => silence.abort(), BACKUP_SILENCE_MS);
    let timer = listen();
    try {
      const channel = this.#channels.to(endpoint);
      for await (const { message } of this.#read(channel, CLUSTER_CALLS.Backup, {}, silence.signal)) {
        // Time spent by the consumer must not count as the node's silence.
        clearTimeout(timer);
        yield message.data;
        timer = listen();
      }
    } finally {
      clearTimeout(timer);
    }
    if (silence.signal.aborted) throw new CleatError("unavailable", `${endpoint} has stopped sending the backup.`);
  }

  cluster(endpoint: string, rpc: MemberRpc, request: object, signal: AbortSignal): Promise<StatusReply> {
    return this.#ask(this.#channels.to(endpoint), rpc, request, signal) as Promise<StatusReply>;
  }

  verify(endpoint: string, signal: AbortSignal): Promise<VerifyReply> {
    return this.#ask(this.#channels.to(endpoint), "Verify", {}, signal) as Promise<VerifyReply>;
  }

  needsStandby(endpoint: string): boolean {
    return this.#options.tls !== undefined && !this.#channels.has(endpoint);
  }

  standBy(endpoint: string): void {
    this.#channels.to(endpoint).retain()();
  }

  checkStandby(endpoint: string, now: number): void {
    this.#channels.forgetIfDead(endpoint, now);
  }

  forget(endpoint: string): void {
    this.#channels.forget(endpoint);
  }

  close(): void {
    this.#channels.close();
  }

  async #ask(channel: GrpcChannel, rpc: ClusterRpc, request: object, signal: AbortSignal): Promise<unknown> {
    const method = CLUSTER_CALLS[rpc] as Question<object, unknown>["method"];
    let answer: unknown;
    for await (const { message } of this.#read(channel, method, request, signal)) answer = message;
    if (answer) return answer;
    this.#channels.retire(channel);
    throw new CleatError("unavailable", "The node did not answer in time.");
  }

  async *#read<Request, Reply>(
    channel: GrpcChannel,
    method: Question<Request, Reply>["method"],
    request: Request,
    signal: AbortSignal,
  ): AsyncIterable<GrpcReply<Reply>> {
    const release = channel.retain();
    try {
      // Any node answers for its status, which is how a caller learns what to put in the metadata.
      const metadata = method.path === CLUSTER_CALLS.Status.path ? {} : await this.#metadata(channel, signal);
      if (!channel.isUsable) throw new CleatError("unavailable", "the connection was lost");
      yield* repliesTo(channel, { method, request, metadata, signal });
    } catch (error) {
      if (hasCode(error, "unavailable") || error instanceof WrongEndpointError) this.#channels.retire(channel);
      throw error instanceof CleatError ? this.#judged(channel.endpoint, error) : error;
    } finally {
      release();
    }
  }

  /** The headers that name the expected cluster and prove the key. A token must name one, so the node may be asked. */
  async #metadata(channel: GrpcChannel, signal: AbortSignal): Promise<OutgoingHttpHeaders> {
    const { key, guard } = this.#options;
    const expected = guard?.id === undefined ? {} : { [CLUSTER_HEADER]: guard.id };
    if (key === undefined) return expected;
    const [{ signToken }, clusterId] = await Promise.all([
      import("../signing.js"),
      guard?.id ?? this.#clusterOf(channel, signal),
    ]);
    return { ...expected, authorization: `Bearer ${await signToken(key, clusterId)}` };
  }

  async #clusterOf(channel: GrpcChannel, signal: AbortSignal): Promise<string> {
    const { cluster_id } = (await this.#ask(channel, "Status", {}, signal)) as StatusReply;
    if (cluster_id === null) throw notJoined();
    return cluster_id;
  }

  #lacksCluster(channel: GrpcChannel): boolean {
    return this.#options.guard !== undefined && channel.clusterId === undefined;
  }

  /** A node of release 0.1 neither checks nor names its cluster in a call's headers, so it is asked. */
  async #learnCluster(channel: GrpcChannel, signal: AbortSignal): Promise<void> {
    channel.clusterId = await this.#clusterOf(channel, signal).catch((error: unknown) => {
      // A proxy may pass only the service for locks.
      if (hasCode(error, "unavailable") || this.#options.guard?.id !== undefined) throw error;
      return null;
    });
  }

  #check(endpoint: string, clusterId: string | null | undefined, hearsLeader: boolean): CleatError | undefined {
    return clusterId ? this.#options.guard?.check(endpoint, clusterId, hearsLeader) : undefined;
  }

  /** Lets the guard know of a node that has refused a call as meant for another cluster. */
  #judged(endpoint: string, error: CleatError): CleatError {
    const { guard, reword } = this.#options;
    if (error instanceof OtherClusterError) return guard?.refuse(endpoint, error.clusterId) ?? error;
    return reword?.(error) ?? error;
  }
}
