import type { Http2Session, Http2Stream } from "node:http2";
import { Alarm } from "../../runtime/alarm.js";
import type { Clock } from "../../runtime/clock.js";

/** Each connection is checked this often. Timeouts count checks, so a stall of this node is not blamed on callers. */
const LOOK_MS = 5000;
const LOOKS_TO_ANSWER = 2;
const MOST_LOOKS_BETWEEN_PINGS = 12;
/** Connections are looked at in so many groups, one after another, so that their pings never go out together. */
const GROUPS = 20;

class WatchedSession {
  readonly #session: Http2Session;
  #calls = 0;
  #bytesRead = -1;
  #looksSincePing = 0;
  #ping: "never" | "unanswered" | "answered" = "never";

  constructor(session: Http2Session) {
    this.#session = session;
    session.on("stream", (stream: Http2Stream) => {
      this.#calls += 1;
      stream.once("close", () => (this.#calls -= 1));
    });
  }

  look(): void {
    const session = this.#session;
    if (session.destroyed) return;
    const { bytesRead } = session.socket;
    const isQuiet = bytesRead === this.#bytesRead;
    this.#bytesRead = bytesRead;
    this.#looksSincePing += 1;
    // A caller that has sent GOAWAY cannot be pinged, and may still finish its calls.
    if (session.closed && !isQuiet) this.#ping = "answered";
    if (this.#ping === "unanswered") return void (this.#looksSincePing >= LOOKS_TO_ANSWER && session.destroy());
    const isInDoubt = isQuiet && (this.#calls > 0 || this.#ping === "never");
    if (!isInDoubt && this.#looksSincePing < MOST_LOOKS_BETWEEN_PINGS) return;
    this.#ping = "unanswered";
    this.#looksSincePing = 0;
    session.ping((error) => error || (this.#ping = "answered"));
  }
}

/**
 * Finds the callers that vanished without a word, whose waiters would otherwise stay in their queues. It also clears
 * connections that broke the protocol: Node stops reading those, and so never sees them close.
 *
 * A ping costs as much as a renewal, and grpc-js's own keepalive would send one to every connection alike. Here, one
 * that keeps talking, or that has no call to lose, is pinged only once a minute.
 */
export class Keepalive {
  readonly #groups = Array.from({ length: GROUPS }, () => new Set<WatchedSession>());
  #added = 0;
  #turn = 0;
  readonly #alarm: Alarm;

  constructor(clock: Clock) {
    this.#alarm = new Alarm(clock, () => this.#lookAtNextGroup());
  }

  watch(session: Http2Session): void {
    const group = this.#groups[this.#added++ % GROUPS];
    const watched = new WatchedSession(session);
    group?.add(watched);
    session.once("close", () => group?.delete(watched));
    this.#alarm.ringWithin(LOOK_MS / GROUPS);
  }

  #lookAtNextGroup(): void {
    for (const watched of this.#groups[this.#turn++ % GROUPS] ?? []) watched.look();
    if (this.#groups.some((group) => group.size > 0)) this.#alarm.ringWithin(LOOK_MS / GROUPS);
  }
}
