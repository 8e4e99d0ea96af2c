// The driver connects the core to a clock, a store and a network. All three are injected, so the simulator runs it too.

import { Alarm } from "../../runtime/alarm.js";
import type { Clock } from "../../runtime/clock.js";
import type { Application, ConsensusStatus, ExportedState, MemberId } from "../application.js";
import type { Configuration } from "../core/configuration.js";
import type { CoreEvent, CoreOptions } from "../core/context.js";
import { Core } from "../core/core.js";
import { statusOf } from "../core/status.js";
import type { RaftObserver, StructuredLogger } from "../environment.js";
import { StoreError } from "../errors.js";
import type { RunningReplica } from "../running-replica.js";
import { readBatches, type Store } from "../storage/store.js";
import type { Network } from "../transport/network.js";
import { DEFAULT_TUNING, type Tuning } from "../tuning.js";
import { Administration, REQUEST_TIMEOUT_MS } from "./administration.js";
import { Applier } from "./applier.js";
import { Forwards } from "./forwards.js";
import type { Host } from "./host.js";
import { Reads } from "./reads.js";
import { quietWarnings, Reporter } from "./reporter.js";
import { Snapshots } from "./snapshots.js";
import { Waits } from "./waits.js";

export interface DriverOptions extends Omit<CoreOptions, "version" | "capacity" | "tuning"> {
  readonly application: Application;
  readonly store: Store;
  readonly network: Network;
  readonly clock: Clock;
  readonly logger: StructuredLogger;
  /** The replica has halted, and the process should end. Called once at most. A `StoreError` is worded for the operator. */
  readonly onFatal: (error: Error) => void;
  readonly observer?: RaftObserver | undefined;
  readonly tuning?: Partial<Tuning> | undefined;
}

export class Replica implements RunningReplica {
  readonly id: MemberId;
  readonly #host: Host & Pick<DriverOptions, "network" | "onFatal">;
  readonly #core: Core;
  readonly #applier: Applier;
  readonly #reads: Reads;
  readonly #snapshots: Snapshots;
  readonly #waits: Waits;
  readonly #administration: Administration;
  readonly #reporter: Reporter;
  readonly #forwards = new Forwards();
  readonly #alarm: Alarm;
  readonly #warn: (text: string) => void;
  #announced: { leader?: MemberId; term: number; isLeading: boolean; rivalCluster?: string } = {
    term: 0,
    isLeading: false,
  };
  #connectedFor: Configuration | undefined;
  #flushQueued = false;
  #hasJustWritten = false;
  #halted = false;
  #stopping: Promise<void> | undefined;

  /** Loads the checkpoint into the application, and starts. If this rejects, the caller closes store and network. */
  static async start(options: DriverOptions): Promise<Replica> {
    const { store, application } = options;
    const tuning = { ...DEFAULT_TUNING, ...options.tuning };
    const saved = await store.load();
    const loader = application.beginLoad();
    for await (const records of readBatches(await store.view(true), tuning.messageBytes)) loader.add(records);
    loader.finish();
    const { version, capacity } = application;
    return new Replica(options, tuning, new Core({ ...options, tuning, version, capacity }, saved));
  }

  private constructor(options: DriverOptions, tuning: Tuning, core: Core) {
    const { id, clock, logger, network } = options;
    const drive = (input: () => void): void => this.#drive(input);
    this.id = id;
    this.#core = core;
    this.#host = { ...options, core, tuning, drive, fail: (error) => this.#fail(error) };
    this.#applier = new Applier(this.#host);
    this.#reads = new Reads(this.#host);
    this.#snapshots = new Snapshots(this.#host, this.#applier);
    this.#waits = new Waits(clock);
    this.#administration = new Administration(this.#host, this.#waits);
    this.#reporter = new Reporter(this.#host);
    this.#alarm = new Alarm(clock, () => drive(() => core.tick()));
    this.#warn = quietWarnings(logger, clock);
    network.attach({
      received: (envelope) => drive(() => core.receive(envelope)),
      disconnected: (member) =>
        drive(() => {
          core.disconnected(member);
          core.tick();
        }),
    });
    drive(() => core.tick());
  }

  get leader(): MemberId | undefined {
    const { role } = this.#core;
    if (this.#halted) return undefined;
    return role.kind === "leader" ? this.id : role.kind === "follower" ? role.leader.id : undefined;
  }

  get leaderContact(): string | undefined {
    const { role } = this.#core;
    return role.kind === "follower" ? role.view.find(({ id }) => id === role.leader.id)?.contact : undefined;
  }

  get clusterId(): string | undefined {
    return this.#core.hardState.clusterId;
  }

  get rivalCluster(): string | undefined {
    return this.#core.hardState.rivalCluster;
  }

  get isLeading(): boolean {
    const { role } = this.#core;
    if (this.#halted || this.#applier.suspension || role.kind !== "leader") return false;
    return !role.isHandingOver && this.#applier.appliedIndex >= role.firstIndex;
  }

  get isBehind(): boolean {
    return this.#applier.isBehind;
  }

  get isSuspended(): boolean {
    return this.#applier.suspension === "setAside";
  }

  propose(count: number, data: Uint8Array): void {
    this.#drive(() => {
      this.#core.propose(count, data);
      this.#reporter.proposed();
    });
  }

  forward(data: Uint8Array): void {
    this.#drive(() => this.#core.forward(data));
  }

  read(ready: () => void): () => void {
    this.#queueFlush();
    return this.#reads.add(ready);
  }

  status(): ConsensusStatus {
    const status = statusOf(this.#core, this.id, this.#applier.appliedIndex);
    if (status.leader !== undefined || status.role === "removed") return status;
    // With no leader to say who is reachable, use our own connections: an operator needs to know whom to bring back.
    const { network } = this.#host;
    const members = status.members.map((member) =>
      member.id === this.id ? member : { ...member, reachable: network.isConnected?.(member.address) },
    );
    return { ...status, members };
  }

  addMember(id: MemberId, address: string): Promise<void> {
    return this.#administration.request({ kind: "add", id, address });
  }

  updateMember(id: MemberId, address: string): Promise<void> {
    return this.#administration.request({ kind: "update", id, address });
  }

  removeMember(id: MemberId): Promise<void> {
    return this.#administration.request({ kind: "remove", id });
  }

  transferLeadership(id?: MemberId): Promise<void> {
    return this.#administration.request({ kind: "transfer", id });
  }

  async exportState(): Promise<ExportedState> {
    let index = Infinity;
    const cancelRead = this.read(() => (this.#applier.checkpointer.wantedIndex = index = this.#applier.appliedIndex));
    const isDone = (): boolean => this.#core.log.checkpoint.index >= index && !this.#applier.hasUnsavedSnapshot;
    const unavailable = "No majority confirmed in time that this member is up to date.";
    await this.#waits.until({ isDone, timeoutMs: REQUEST_TIMEOUT_MS, unavailable }).finally(cancelRead);
    return this.exportSaved();
  }

  async exportSaved(): Promise<ExportedState> {
    const view = await this.#host.store.view();
    const records = readBatches(view, this.#host.tuning.messageBytes);
    return { index: view.checkpoint.index, clusterId: this.#core.hardState.clusterId ?? "", records };
  }

  async exportAfterThisRun(taken: () => void): Promise<ExportedState | undefined> {
    const isSaved = await new Promise((resolve) =>
      this.#applier.checkpointer.holdForCheckpoint((isTaken) => {
        if (isTaken) taken();
        resolve(isTaken);
      }),
    );
    // The store takes calls in order, and no later checkpoint is written before this one has been.
    return isSaved && !this.#halted ? this.exportSaved() : undefined;
  }

  suspend(): void {
    this.#applier.suspension = "setAside";
    this.#snapshots.cancel();
    this.#drive(() => this.#core.suspend(this.#applier.appliedIndex + 1));
  }

  rebuild(): void {
    this.#drive(() => this.#core.wantState());
  }

  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop());
  }

  async #stop(): Promise<void> {
    const core = this.#core;
    this.#drive(() => core.retire());
    if (this.leader === this.id) {
      // The successor may need our vote, so stay until it has won. If it does not, the others elect a leader anyway.
      const isDone = (): boolean => (core.role.kind === "leader" ? !core.role.successor() : this.leader !== undefined);
      const timeoutMs = this.#host.tuning.electionTimeoutMs;
      await this.#waits.until({ isDone, timeoutMs, unavailable: "No member took over." }).catch(() => undefined);
    }
    this.#halt();
    await this.#host.network.close();
    await this.#host.store.close();
  }

  #drive(input: () => void): void {
    if (this.#halted) return;
    try {
      this.#core.setTime(this.#host.clock.now());
      input();
      this.#queueFlush();
    } catch (error) {
      this.#fail(error);
    }
  }

  #queueFlush(): void {
    if (this.#flushQueued) return;
    this.#flushQueued = true;
    void Promise.resolve().then(() => {
      this.#flushQueued = false;
      try {
        if (!this.#halted) this.#flush();
      } catch (error) {
        this.#fail(error);
      }
    });
  }

  #flush(): void {
    const { application, network } = this.#host;
    const core = this.#core;
    this.#reads.ask();
    const isWaiting = application.isWaiting();
    const hasJustWritten = this.#hasJustWritten;
    this.#hasJustWritten = false;
    for (const { address, envelope } of core.flush(isWaiting)) network.send(address, envelope);
    // Start the write before applying, so that the two overlap. The second call below saves a checkpoint that is due.
    this.#write();
    this.#reporter.report();
    this.#applier.apply(isWaiting || this.#reads.isPending, hasJustWritten);
    this.#announceLeadership();
    for (const event of core.takeEvents()) if (!this.#halted) this.#handle(event);
    if (this.#halted) return;
    if (!this.#applier.suspension) this.#reads.release(this.#applier.appliedIndex);
    this.#snapshots.rebuildNext();
    this.#write();
    this.#waits.check();
    // Round up, or the timer would be reset for each tiny change of the same deadline.
    this.#alarm.ringBy(Math.ceil(this.#host.clock.now() + core.nextTickMs));
    if (this.#connectedFor !== core.log.configuration) {
      this.#connectedFor = core.log.configuration;
      network.keepConnected(this.#connectedFor.members.filter(({ id }) => id !== this.id));
    }
  }

  #write(): void {
    if (this.#core.isWriting) return;
    const { store, clock, observer } = this.#host;
    const update = this.#applier.takeUpdate();
    const write = this.#core.takeWrite(update !== undefined);
    if (!write) return;
    const startedAt = clock.now();
    const finish = (): void => {
      observer?.synced?.(clock.now() - startedAt);
      this.#core.finishWrite();
      this.#hasJustWritten = true;
    };
    store.write(write, update).then(() => this.#drive(finish), this.#host.fail);
    if (update?.kind === "switch") this.#snapshots.load().catch(this.#host.fail);
  }

  #handle(event: CoreEvent): void {
    switch (event.kind) {
      case "forwarded":
        return this.isLeading ? this.#host.application.forwarded(event.data) : this.#forwards.hold(event.data);
      case "readConfirmed":
        return this.#reads.confirm(event.sequence, event.index);
      case "refused":
        return this.#administration.refused(event.request, event.reason);
      case "snapshotNeeded":
        return this.#snapshots.send(event.peer);
      case "snapshotChunk":
        return this.#snapshots.receive(event.peer, event.chunk);
      case "snapshotReply":
        return this.#snapshots.answered(event.peer, event.reply);
      case "warning":
        return this.#warn(event.text);
      case "wrongCluster":
        throw new StoreError(
          "foreign",
          `The data directory of ${this.id} belongs to another cluster than its peers do. ` +
            "Give the right directory, or an empty one to join them.",
        );
    }
  }

  #announceLeadership(): void {
    const { leader, isLeading } = this;
    const { term, rivalCluster } = this.#core.hardState;
    const hasNewLeader = leader !== this.#announced.leader || term !== this.#announced.term;
    if (!hasNewLeader && isLeading === this.#announced.isLeading && rivalCluster === this.#announced.rivalCluster)
      return;
    this.#announced = { leader, term, isLeading, rivalCluster };
    if (hasNewLeader) {
      this.#snapshots.cancel();
      this.#reads.leaderChanged();
      this.#queueFlush();
    }
    const { application } = this.#host;
    application.leadershipChanged();
    if (leader === this.id && !isLeading) return;
    for (const data of this.#forwards.take()) if (isLeading) application.forwarded(data);
  }

  #halt(): void {
    this.#halted = true;
    this.#alarm.stop();
    this.#snapshots.cancel();
    this.#waits.close();
  }

  #fail(error: unknown): void {
    if (this.#halted) return;
    this.#halt();
    // The closed connections tell the others to elect a leader now.
    void this.#host.network.close();
    this.#host.onFatal(error instanceof Error ? error : new Error(String(error)));
  }
}
