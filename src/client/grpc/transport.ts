import type { OutgoingHttpHeaders } from "node:http2";
import type { Socket } from "node:net";
import { Readable } from "node:stream";
import { CleatError, hasCode } from "../../protocol/errors.js";
import type { LockEvent, StatusReply, VerifyReply } from "../../protocol/replies.js";
import type { WatchRequest } from "../../protocol/requests.js";
import type { ReplyBatch, RequestBatch } from "../../protocol/stream.js";
import { CLUSTER_SERVICE, type ClusterRpc, LOCKS_SERVICE } from "../../protocol/wire.js";
import type { Link, LinkListener, MemberRpc, Transport } from "../transport.js";
import type { TlsOptions } from "../types.js";
import type { GrpcCall } from "./call.js";
import { GrpcChannel } from "./channel.js";
import { dialer } from "./dialing.js";

const SIGNING_TIMEOUT_MS = 5000;
/** Longer than a node waits for a majority before it says that there is none. */
const BACKUP_SILENCE_MS = 15_000;

const garbled = (cause: unknown): CleatError => new CleatError("unavailable", "the reply cannot be read", { cause });

export class GrpcTransport implements Transport {
  private readonly channels = new Map<string, GrpcChannel>();
  private readonly dial: (endpoint: string) => Socket;

  constructor(
    readonly endpoints: readonly string[],
    tls: TlsOptions | undefined,
    private readonly key: string | undefined,
  ) {
    this.dial = dialer(tls);
  }

  link(endpoint: string, listener: LinkListener): Link {
    const { path, requestSerialize, responseDeserialize } = LOCKS_SERVICE.Stream;
    let call: GrpcCall | undefined;
    let isOpen = true;
    const early: RequestBatch[] = [];
    const close = (): void => {
      isOpen = false;
      call?.cancel();
    };
    const ended = (error = new CleatError("unavailable", "the node closed the stream")): void => {
      if (!isOpen) return;
      close();
      this.forget(endpoint);
      listener.failed(error);
    };
    const received = (message: Buffer): void => {
      let batch: ReplyBatch;
      try {
        batch = responseDeserialize(message);
      } catch (cause) {
        return ended(garbled(cause));
      }
      listener.received(batch);
    };
    const send = (batch: RequestBatch): void => void (call ? call.send(requestSerialize(batch)) : early.push(batch));
    const start = (metadata: OutgoingHttpHeaders): void => {
      if (!isOpen) return;
      call = this.channel(endpoint).start(path, metadata, { received, ended });
      early.splice(0).forEach(send);
    };
    this.metadata(endpoint).then(start).catch(ended);
    return { send, close };
  }

  async *watch(endpoint: string, request: WatchRequest, signal: AbortSignal): AsyncIterable<readonly LockEvent[]> {
    for await (const batch of this.read(endpoint, LOCKS_SERVICE.Watch, request, signal)) {
      yield (batch as { events: LockEvent[] }).events;
    }
  }

  async *backup(endpoint: string): AsyncIterable<Uint8Array> {
    const silence = new AbortController();
    const listen = (): NodeJS.Timeout => setTimeout(() => silence.abort(), BACKUP_SILENCE_MS);
    let timer = listen();
    try {
      for await (const chunk of this.read(endpoint, CLUSTER_SERVICE.Backup, {}, silence.signal)) {
        // The time that the reader takes is not the node's.
        clearTimeout(timer);
        yield (chunk as { data: Uint8Array }).data;
        timer = listen();
      }
    } finally {
      clearTimeout(timer);
    }
    if (silence.signal.aborted) throw new CleatError("unavailable", `${endpoint} has stopped sending the backup.`);
  }

  cluster(endpoint: string, rpc: MemberRpc, request: object, signal: AbortSignal): Promise<StatusReply> {
    return this.ask(endpoint, rpc, request, signal) as Promise<StatusReply>;
  }

  verify(endpoint: string, signal: AbortSignal): Promise<VerifyReply> {
    return this.ask(endpoint, "Verify", {}, signal) as Promise<VerifyReply>;
  }

  forget(endpoint: string): void {
    this.channels.get(endpoint)?.close();
    this.channels.delete(endpoint);
  }

  close(): void {
    for (const endpoint of [...this.channels.keys()]) this.forget(endpoint);
  }

  private async ask(endpoint: string, rpc: ClusterRpc, request: object, signal: AbortSignal): Promise<unknown> {
    let answer: unknown;
    for await (const reply of this.read(endpoint, CLUSTER_SERVICE[rpc], request, signal)) answer = reply;
    if (answer) return answer;
    this.forget(endpoint);
    throw new CleatError("unavailable", "The node did not answer in time.");
  }

  /** The replies to one request, no faster than they are taken. They end quietly when the signal aborts. */
  private async *read(
    endpoint: string,
    { path, requestSerialize, responseDeserialize }: typeof LOCKS_SERVICE.Watch,
    request: object,
    signal: AbortSignal,
  ): AsyncIterable<unknown> {
    const metadata = path === CLUSTER_SERVICE.Status.path ? {} : await this.metadata(endpoint);
    if (signal.aborted) return;
    const question = requestSerialize(request);
    const messages = new Readable({ objectMode: true, highWaterMark: 2, read: () => call.resume() });
    let failure: CleatError | undefined;
    const ended = (error?: CleatError): void => {
      failure ??= error;
      messages.push(null);
    };
    const received = (message: Buffer): void => void (messages.push(message) || call.pause());
    const call = this.channel(endpoint).start(path, metadata, { received, ended });
    const abort = (): void => {
      call.cancel();
      ended();
    };
    signal.addEventListener("abort", abort);
    try {
      call.sendLast(question);
      for await (const message of messages) yield responseDeserialize(message as Buffer);
    } catch (cause) {
      failure = garbled(cause);
    } finally {
      signal.removeEventListener("abort", abort);
      call.cancel();
    }
    if (hasCode(failure, "unavailable")) this.forget(endpoint);
    if (failure) throw failure;
  }

  private channel(endpoint: string): GrpcChannel {
    const present = this.channels.get(endpoint);
    if (present?.isUsable) return present;
    present?.close();
    const channel = new GrpcChannel(endpoint, this.dial(endpoint));
    this.channels.set(endpoint, channel);
    return channel;
  }

  /** A signed token names the cluster, whose id the node is asked for first. */
  private async metadata(endpoint: string): Promise<OutgoingHttpHeaders> {
    if (this.key === undefined) return {};
    const [{ signToken }, { cluster_id }] = await Promise.all([
      import("../signing.js"),
      this.cluster(endpoint, "Status", {}, AbortSignal.timeout(SIGNING_TIMEOUT_MS)),
    ]);
    if (cluster_id === null) throw new CleatError("unavailable", "the node has not joined a cluster yet");
    return { authorization: `Bearer ${await signToken(this.key, cluster_id)}` };
  }
}
