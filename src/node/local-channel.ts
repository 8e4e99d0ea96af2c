import type { Call } from "../session/call.js";
import type { Channel, ChannelListener, Expectation } from "../session/channel.js";
import type { AdmittedCall } from "./admission.js";
import type { CallerStream } from "./caller-stream.js";
import type { Member } from "./member.js";

/** A session's channel to the member in its own process. What it carries has been validated and authorized. */
export class LocalChannel implements Channel {
  readonly #member: Member;
  readonly #listener: ChannelListener;
  #stream: CallerStream | undefined;
  #isWanted = false;
  /** A member that has no state ends each stream at once, and asking it without a pause would take a whole core. */
  #isPausing = false;

  constructor(member: Member, listener: ChannelListener) {
    this.#member = member;
    this.#listener = listener;
  }

  send(client: string, floor: number, calls: readonly Call[]): void {
    this.#stream?.receive(client, floor, calls.map(toCommand));
  }

  expect(what: Expectation): void {
    this.#isWanted = what !== "nothing";
    if (this.#isWanted && !this.#stream && !this.#isPausing) this.#start();
  }

  trouble(): string {
    return "no majority of its members answered in time";
  }

  #start(): void {
    const restart = (): void => {
      this.#isPausing = false;
      this.expect(this.#isWanted ? "notices" : "nothing");
    };
    this.#stream = this.#member.openStream({
      send: (batch) => this.#listener.received(batch),
      end: () => {
        this.#stream = undefined;
        this.#isPausing = true;
        this.#member.clock.after(10, restart, { background: true });
      },
    });
    this.#listener.reset();
  }
}

/** The request itself becomes the command. One that is sent again under a new number is copied: the first may still be waiting. */
function toCommand({ command, seq, request }: Call): AdmittedCall {
  const given: { op?: string; seq?: number; ofMember?: boolean } = request;
  const numbered = (given.seq ?? seq) === seq ? given : Object.assign({}, given);
  numbered.op = command;
  numbered.seq = seq;
  if (command === "open_client") numbered.ofMember = true;
  return numbered as AdmittedCall;
}
