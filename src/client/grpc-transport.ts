import { type Client, type ClientDuplexStream, Metadata } from "@grpc/grpc-js";
import { CleatError } from "../protocol/errors.js";
import { fromGrpcError } from "../protocol/grpc-errors.js";
import type { LockEvent, StatusReply } from "../protocol/replies.js";
import type { WatchRequest } from "../protocol/requests.js";
import type { ReplyBatch, RequestBatch } from "../protocol/stream.js";
import { CLUSTER_SERVICE, LOCKS_SERVICE } from "../protocol/wire.js";
import { dialer } from "./dialing.js";
import type { Link, LinkListener, MemberRpc, Transport } from "./transport.js";
import type { TlsOptions } from "./types.js";

const SIGNING_TIMEOUT_MS = 5000;
/** Longer than a node waits for a majority before it says that there is none. */
const BACKUP_SILENCE_MS = 15_000;

export class GrpcTransport implements Transport {
  private readonly clients = new Map<string, Client>();
  private readonly dial: (endpoint: string) => Client;

  constructor(
    readonly endpoints: readonly string[],
    tls: TlsOptions | undefined,
    private readonly key: string | undefined,
  ) {
    this.dial = dialer(tls);
  }

  link(endpoint: string, listener: LinkListener): Link {
    const { path, requestSerialize, responseDeserialize } = LOCKS_SERVICE.Stream;
    let stream: ClientDuplexStream<RequestBatch, ReplyBatch> | undefined;
    let isOpen = true;
    const early: RequestBatch[] = [];
    const fail = (error: CleatError): void => {
      if (!isOpen) return;
      isOpen = false;
      this.forget(endpoint);
      listener.failed(error);
    };
    const start = (metadata: Metadata): void => {
      if (!isOpen) return;
      stream = this.client(endpoint).makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata);
      stream.on("data", (batch: ReplyBatch) => isOpen && listener.received(batch));
      stream.on("error", (error) => fail(fromGrpcError(error)));
      stream.on("end", () => fail(new CleatError("unavailable", "the node closed the stream")));
      for (const batch of early.splice(0)) stream.write(batch);
    };
    this.metadata(endpoint).then(start).catch(fail);
    return {
      // The session's window of calls in flight bounds what is buffered here.
      send: (batch) => void (stream ? isOpen && stream.write(batch) : early.push(batch)),
      close() {
        isOpen = false;
        stream?.cancel();
      },
    };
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
    } catch (error) {
      if (!silence.signal.aborted) throw error;
    } finally {
      clearTimeout(timer);
    }
    if (silence.signal.aborted) throw new CleatError("unavailable", `${endpoint} has stopped sending the backup.`);
  }

  async cluster(endpoint: string, rpc: MemberRpc, request: object, signal: AbortSignal): Promise<StatusReply> {
    const metadata = rpc === "Status" ? new Metadata() : await this.metadata(endpoint);
    const { path, requestSerialize, responseDeserialize } = CLUSTER_SERVICE[rpc];
    return new Promise((resolve, reject) => {
      const cancel = (): void => call.cancel();
      const client = this.client(endpoint);
      const call = client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        metadata,
        (error, reply) => {
          signal.removeEventListener("abort", cancel);
          if (!error) return resolve(reply as StatusReply);
          const failure = signal.aborted
            ? new CleatError("unavailable", "The node did not answer in time.")
            : fromGrpcError(error);
          if (failure.code === "unavailable") this.forget(endpoint);
          reject(failure);
        },
      );
      signal.addEventListener("abort", cancel);
    });
  }

  /** Calls that are under way go on until they end. */
  forget(endpoint: string): void {
    this.clients.get(endpoint)?.close();
    this.clients.delete(endpoint);
  }

  close(): void {
    for (const endpoint of [...this.clients.keys()]) this.forget(endpoint);
  }

  private async *read(
    endpoint: string,
    { path, requestSerialize, responseDeserialize }: typeof LOCKS_SERVICE.Watch,
    request: object,
    signal?: AbortSignal,
  ): AsyncIterable<unknown> {
    const metadata = await this.metadata(endpoint);
    if (signal?.aborted) return;
    const call = this.client(endpoint).makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      metadata,
    );
    const cancel = (): void => call.cancel();
    // The cancel that ends a call arrives as an error, after its reader has gone.
    call.on("error", () => undefined);
    signal?.addEventListener("abort", cancel);
    try {
      yield* call;
    } catch (error) {
      if (!signal?.aborted) this.forget(endpoint);
      throw fromGrpcError(error as Error);
    } finally {
      signal?.removeEventListener("abort", cancel);
      cancel();
    }
  }

  private client(endpoint: string): Client {
    let client = this.clients.get(endpoint);
    if (!client) this.clients.set(endpoint, (client = this.dial(endpoint)));
    return client;
  }

  /** A signed token names the cluster, whose id the node is asked for first. */
  private async metadata(endpoint: string): Promise<Metadata> {
    const metadata = new Metadata();
    if (this.key === undefined) return metadata;
    const [{ signToken }, { cluster_id }] = await Promise.all([
      import("./signing.js"),
      this.cluster(endpoint, "Status", {}, AbortSignal.timeout(SIGNING_TIMEOUT_MS)),
    ]);
    if (cluster_id === null) throw new CleatError("unavailable", "the node has not joined a cluster yet");
    metadata.set("authorization", `Bearer ${await signToken(this.key, cluster_id)}`);
    return metadata;
  }
}
