// A node under more work than it can do must stay the leader, keep its holders' locks alive, and stay within its memory.
// Everything that sees to that is in this directory. In the order in which a request meets it:
//
// 1. New connections and streams start a few in each turn of the event loop (`Newcomers`, `spreadBursts`).
// 2. So do REST and unary gRPC requests (`RequestThrottle`). Large bodies that are still arriving share a budget.
// 3. A request is counted from then until its answer, and refused as `overloaded` when there is no room (`Load`).
// 4. Reading batches, applying the log and sending replies share one slice of each turn (`TimeSlicer`).
// 5. A leader that is behind keeps commands out of the log, and clients take turns at it (`FairQueue`).
// 6. A caller that does not read its replies loses its stream (`Outbox`).
//
// What frees a lock or keeps one alive (`easesLoad` in the table of commands) skips the throttle, and has room of its own.
import type { NodeLimits } from "../protocol/limits.js";
import type { Clock } from "../runtime/clock.js";
import { Load } from "./load.js";
import { Newcomers } from "./newcomers.js";
import type { Unread } from "./outbox.js";
import { RequestThrottle } from "./request-throttle.js";
import { TimeSlicer } from "./time-slicer.js";

/** A tenth of a default lease. */
const OVERDUE_STREAM_MS = 1000;

export class Overload {
  readonly slicer: TimeSlicer;
  readonly newConnections: Newcomers;
  /** A caller that had a connection ready comes to this node by a new stream alone. */
  readonly newStreams: Newcomers;
  readonly throttle: RequestThrottle;
  /** How many more bytes the bodies that are still arriving may take. */
  arrivingBytesLeft: number;
  /** REST and unary gRPC requests. The gateway would queue any number, so they are counted before they reach it. */
  readonly requests: Load;
  /** Those of them that may wait for a lock have room apart, or a long queue would shut out all other commands. */
  readonly waitingRequests: Load;
  /** What all streams, the gateway's too, have taken on and not answered yet. */
  readonly unanswered: Load;
  /** What is on its way to the log, from any member, and what this one has proposed as leader and not yet applied. */
  readonly backlog: Load;
  readonly unread: Unread = { bytes: 0 };

  constructor(clock: Clock, limits: NodeLimits) {
    const { commandsInFlight: commands, bytesInFlight: bytes } = limits;
    const isBusy = (): boolean => this.slicer.hasBacklog;
    this.slicer = new TimeSlicer(clock);
    this.newConnections = new Newcomers(clock, isBusy);
    this.newStreams = new Newcomers(clock, isBusy, OVERDUE_STREAM_MS);
    this.throttle = new RequestThrottle(commands);
    this.arrivingBytesLeft = limits.arrivingBytes;
    this.requests = new Load({ commands, bytes });
    this.waitingRequests = new Load({ commands: limits.waitingRequests, bytes });
    this.unanswered = new Load({ commands, bytes });
    this.backlog = new Load({ commands: limits.backlogCommands, bytes: limits.backlogBytes });
  }
}
