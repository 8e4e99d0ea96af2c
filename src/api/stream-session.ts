import { admit, type AdmittedCall, type Caller } from "../node/admission.js";
import type { CallerStream, ReplySink } from "../node/caller-stream.js";
import type { Member } from "../node/member.js";
import { DEFINITIONS } from "../protocol/commands.js";
import { CleatError, toRefusal } from "../protocol/errors.js";
import { newSecret } from "../protocol/secrets.js";
import type { RequestBatch, StreamCall } from "../protocol/stream.js";
import { parseStreamRequest } from "../protocol/validate.js";
import { hideInBatch } from "./access/hidden-names.js";

const CLIENT_ID = /^(?:[0-9a-f]{32,64}\.\d{1,16})?$/;

const isCount = (value: number): boolean => Number.isSafeInteger(value) && value >= 0;

/** Validates and authorizes each call of one client stream before it reaches the member. */
export class StreamSession {
  readonly #caller: Caller;
  readonly #makeSecret: () => string;
  readonly #stream: CallerStream;
  #checkedClient = "";

  constructor(member: Member, caller: Caller, sink: ReplySink, makeSecret: () => string = newSecret) {
    this.#caller = caller;
    this.#makeSecret = makeSecret;
    this.#stream = member.openStream(
      {
        send(batch) {
          const { mayKnow } = caller;
          sink.send(mayKnow ? hideInBatch(batch, mayKnow) : batch);
        },
        end: (error) => sink.end(error),
      },
      caller,
    );
  }

  receive({ client, floor, calls }: RequestBatch): void {
    if ((client !== this.#checkedClient && !CLIENT_ID.test(client)) || !isCount(floor)) {
      const message = "A batch needs the client that open_client returned, and a floor of 0 or more.";
      return this.#stream.end(new CleatError("invalid", message));
    }
    this.#checkedClient = client;
    const admitted: AdmittedCall[] = [];
    for (const call of calls) {
      try {
        admitted.push(this.#admit(call));
      } catch (error) {
        if (!(error instanceof CleatError)) throw error;
        this.#stream.refuse(isCount(call.seq) ? call.seq : 0, call.command ?? "unknown", toRefusal(error));
      }
    }
    this.#stream.receive(this.#checkedClient, floor, admitted);
  }

  askToLeave(): void {
    this.#stream.askToLeave();
  }

  close(): void {
    this.#stream.close();
  }

  #admit({ seq, command, input }: StreamCall): AdmittedCall {
    if (command === undefined || DEFINITIONS[command].isInternal)
      throw new CleatError("invalid", "The call names no command that this node knows.");
    if (!isCount(seq)) throw new CleatError("invalid", "seq must be 0 or more.");
    const parsed: object = parseStreamRequest(command, input);
    const request: { op?: string; seq?: number } = parsed;
    admit(command, request, this.#caller, this.#makeSecret);
    request.op = command;
    request.seq = seq;
    return request as AdmittedCall;
  }
}
