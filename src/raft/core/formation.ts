import type { MemberId } from "../application.js";
import type { Peer } from "./configuration.js";
import { type CoreContext, PATIENCE_MS, randomId } from "./context.js";
import type { MessageOf } from "./messages.js";

/**
 * Forms a new cluster. The lowest id asks every listed member whether it is empty, and writes the first
 * configuration only if all are: a majority would not do, since the one member with the data might be the one
 * that is down. Answers are addressed to the asker's store, so none from before a wipe can count after it.
 */
export class Formation {
  readonly #context: CoreContext;
  readonly #ids: readonly MemberId[];
  readonly #emptyStores = new Map<MemberId, string | undefined>();
  #clusterExists = false;

  constructor(context: CoreContext) {
    this.#context = context;
    this.#ids = (context.options.initialCluster ?? []).map(({ id }) => id).sort();
  }

  get #isFounder(): boolean {
    const { id, hardState } = this.#context;
    return this.#ids[0] === id && hardState.clusterId === undefined && !this.#clusterExists;
  }

  /**
   * A member of an existing cluster has contacted this one, which must now wait to join it rather than form another.
   */
  sawCluster(): void {
    this.#clusterExists = true;
  }

  ask(): void {
    if (this.#context.now > PATIENCE_MS && !this.#clusterExists) {
      this.#context.warn(
        this.#ids.length > 0
          ? `A new cluster forms once all of ${this.#ids.join(", ")} are up and reach each other.`
          : 'This member waits to be added to a cluster, with "cleat member add".',
      );
    }
    if (!this.#isFounder) return;
    for (const member of this.#context.options.initialCluster ?? []) {
      if (member.id === this.#context.id) continue;
      this.#context.send({ ...member, storeId: undefined }, { type: "formQuery", members: this.#ids });
    }
  }

  answer(peer: Peer, { members }: MessageOf<"formQuery">): void {
    const agrees = members.length === this.#ids.length && members.every((id, place) => id === this.#ids[place]);
    const isEmpty = this.#context.hardState.clusterId === undefined;
    const verdict = !isEmpty ? "formed" : agrees ? "empty" : "otherMembers";
    this.#context.send(peer, { type: "formAnswer", verdict });
  }

  answered(peer: Peer, { verdict }: MessageOf<"formAnswer">): void {
    if (verdict === "empty") this.#emptyStores.set(peer.id, peer.storeId);
    else if (verdict === "formed") this.sawCluster();
    else this.#context.warn(`The cluster cannot form: ${peer.id} was started with other members in --cluster.`);
  }

  /**
   * Appends the first configuration if this is the founder and all listed members are empty. Returns whether it did.
   */
  tryToFound(): boolean {
    const context = this.#context;
    const { initialCluster = [], foundingDelayMs = 0, random } = context.options;
    if (!this.#isFounder || context.now < foundingDelayMs) return false;
    this.#emptyStores.set(context.id, context.hardState.storeId);
    const members = initialCluster
      .map(({ id, address }) => ({ id, address, storeId: this.#emptyStores.get(id), voter: true }))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    if (members.some(({ storeId }) => storeId === undefined)) return false;
    context.save({ clusterId: randomId(random), term: context.term + 1 });
    const configuration = { index: 1, members, requests: [] };
    context.log.append({ kind: "configuration", term: context.term, firstIndex: 1, count: 1, configuration });
    return true;
  }
}
