// `Locks.Stream` with nothing between the test and the bytes: no checks, no window and no retries.
import { randomBytes } from "node:crypto";
import grpc from "@grpc/grpc-js";
import { LOCKS_SERVICE } from "../../../dist/protocol/wire.js";
import { eventually } from "../../support/cluster.js";

const { path, requestSerialize, responseDeserialize } = LOCKS_SERVICE.Stream;
const OPTIONS = {
  "grpc.enable_http_proxy": 0,
  "grpc.enable_retries": 0,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.max_receive_message_length": -1,
};

export const secret = () => randomBytes(16).toString("hex");

export class RawStream {
  client = "";
  nextSeq = 1;
  /** By seq. A test that floods replaces `onAnswer`, so that they do not pile up. */
  answers = new Map();
  onAnswer = (answer) => this.answers.set(answer.seq, answer);
  /** `{ code, message }`, once the node has ended the stream. */
  failure;
  #connection;

  constructor(t, endpoint) {
    this.#connection = new grpc.Client(endpoint, grpc.credentials.createInsecure(), OPTIONS);
    this.call = this.#connection.makeBidiStreamRequest(path, (bytes) => bytes, responseDeserialize);
    this.call.on("data", ({ answers }) => answers.forEach((answer) => this.onAnswer(answer)));
    this.call.on("error", ({ metadata, code, details }) => {
      this.failure = { code: metadata.get("cleat-code")[0] ?? grpc.status[code], message: details };
    });
    t.after(() => this.close());
  }

  static async open(t, endpoint) {
    const stream = new RawStream(t, endpoint);
    stream.client = (await stream.ask("open_client", { secret: secret() })).reply.client;
    return stream;
  }

  /** Takes `[command, input]` pairs, and numbers them unless a third item does. */
  encode(calls, floor = 0) {
    const numbered = calls.map(([command, input, seq = this.nextSeq++]) => ({ seq, command, input }));
    return requestSerialize({ client: this.client, floor, calls: numbered });
  }

  /** Resolves once gRPC has taken the bytes, which is how a node's pushing back reaches a sender. */
  write(bytes) {
    return new Promise((resolve) => {
      const done = () => resolve(void this.call.off("error", done));
      if (this.failure) resolve();
      else this.call.on("error", done).write(bytes, done);
    });
  }

  /** Sends one batch, and resolves with its answers in order. */
  async askAll(calls, floor) {
    const numbered = calls.map(([command, input, seq = this.nextSeq++]) => [command, input, seq]);
    for (const [, , seq] of numbered) this.answers.delete(seq);
    await this.write(this.encode(numbered, floor));
    await eventually(() => this.failure ?? numbered.every(([, , seq]) => this.answers.has(seq)), { intervalMs: 2 });
    if (this.failure) throw Object.assign(new Error(this.failure.message), this.failure);
    return numbered.map(([, , seq]) => this.answers.get(seq));
  }

  async ask(command, input, floor) {
    return (await this.askAll([[command, input]], floor))[0];
  }

  close() {
    this.call.cancel();
    this.#connection.close();
  }
}
