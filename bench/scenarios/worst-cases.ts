// The most work that each kind of request can ask for within the stated limits.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { LockClient } from "#internal/client/client.js";
import { GrpcTransport } from "#internal/client/grpc/transport.js";
import { openClient } from "#internal/client/open.js";
import type { Session } from "#internal/session/session.js";
import type { CleatError } from "#internal/protocol/errors.js";
import type { StreamRequest } from "#internal/protocol/commands.js";
import { newSecret } from "#internal/protocol/secrets.js";
import { until } from "../processes.js";
import type { CleatCluster, CleatNode } from "../systems/cleat.js";

const HOUR_MS = 3_600_000;
const QUEUE = 100_000;
const KIB = "x".repeat(1000);
const claim = { scope: "s" };

type Keys = Omit<StreamRequest<"acquire">, "name" | "token">;

/** One client of the leader that sends commands by hand, so that a hundred thousand waiters cost it little. */
export class Caller {
  readonly lease = newSecret();
  readonly call: Session["call"];
  readonly closing = new AbortController();

  private constructor(
    readonly client: LockClient,
    readonly leader: CleatNode,
  ) {
    this.call = client.session.call.bind(client.session);
  }

  static async open(cluster: CleatCluster): Promise<Caller> {
    const leader = await cluster.leaderNode();
    const caller = new Caller(openClient({ endpoints: [leader.endpoint] }), leader);
    await caller.call("open_lease", { lease: caller.lease, ttl: HOUR_MS });
    return caller;
  }

  /** Gives the token of the grant, or of the waiter. */
  async take(name: string, keys: Keys = {}): Promise<string> {
    return (await this.call("acquire", { name, token: newSecret(), lease: this.lease, ...keys })).token;
  }

  queue(name: string, keys: Keys = {}): Promise<string> {
    return this.take(name, { wait: HOUR_MS, ...keys });
  }

  reaches(metric: string, count: number): Promise<true> {
    // The bystander has one or two grants of its own.
    return until(`${metric} to be ${count}`, async () => Math.abs((await this.leader.metric(metric)) - count) <= 2);
  }

  async post(command: string, body: object): Promise<number> {
    const url = `http://${this.leader.endpoint}/v1/commands/${command}`;
    const response = await fetch(url, { method: "POST", body: JSON.stringify(body) });
    await response.arrayBuffer();
    return response.status;
  }

  close(): Promise<void> {
    this.closing.abort();
    return this.client.close();
  }
}

async function times(count: number, task: (at: number) => Promise<unknown>, atOnce = 500): Promise<void> {
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < count) await task(next++);
  };
  await Promise.all(Array.from({ length: atOnce }, work));
}

const namesUnder = (prefix: string): string[] => Array.from({ length: 63 }, (_, at) => `${prefix}/${at}`);
const manyVariables = (): [string, string][] => Array.from({ length: 12_000 }, (_, at) => [`v${at.toString(36)}`, "1"]);

/** Sets the scene, and gives the action that is measured. */
export type WorstCase = (caller: Caller) => Promise<() => Promise<unknown>>;

export const WORST_CASES: Record<string, WorstCase> = {
  async "Release a semaphore of 65,536 to as many waiters"(caller) {
    await caller.call("create", { name: "pool", resources: 65_536, acquired: false });
    const token = await caller.take("pool", { resources: 65_536 });
    await times(65_536, () => caller.queue("pool"));
    return () => caller.call("release", { name: "pool", token }).then(() => caller.reaches("cleat_waiters", 0));
  },
  async "Release to 100,000 waiting readers"(caller) {
    const token = await caller.take("db");
    await times(QUEUE, () => caller.queue("db", { mode: "shared" }));
    return () => caller.call("release", { name: "db", token }).then(() => caller.reaches("cleat_waiters", 0));
  },
  async "`force` on 100,000 readers"(caller) {
    await times(QUEUE, () => caller.take("db", { mode: "shared" }));
    return () => caller.call("release", { name: "db", force: true });
  },
  async "`delete` with 100,000 waiters"(caller) {
    await times(QUEUE + 1, () => caller.queue("db"));
    return () => caller.call("delete", { name: "db", force: true });
  },
  async "Close a lease with 2,000 grants of 64 names"(caller) {
    await times(2000, (at) => caller.take(`${at}`, { names: namesUnder(`${at}`) }), 20);
    return () => caller.call("close_lease", { lease: caller.lease });
  },
  async "50 acquires at once of 64 names × 4,096 resources, and their releases"(caller) {
    const names = namesUnder("pool");
    for (const name of ["pool", ...names]) await caller.call("create", { name, resources: 65_536, acquired: false });
    const cycle = async (): Promise<unknown> => {
      const token = await caller.queue("pool", { names, resources: 4096 });
      return caller.call("cancel", { token });
    };
    return () => times(50, cycle);
  },
  "300 acquires at once of 64 names of 1 KiB": (caller) =>
    Promise.resolve(() => times(300, (at) => caller.queue(`${at % 50}`, { names: namesUnder(`${KIB}${at % 50}`) }))),
  async "Steal from 1,000 readers, and miss 200 times among 25,000 claims"(caller) {
    await times(1000, () => caller.take("stolen", { mode: "shared", claim }));
    await times(25_000, () => caller.take("db", { mode: "shared", claim }));
    const miss = (): Promise<unknown> =>
      caller.call("release_claim", { name: "db", claim: { ...claim, holder: "nobody" } });
    return () => Promise.all([caller.take("stolen", { claim, steal: true }), times(200, miss, 50)]);
  },
  async "2,000 deadlock searches at once through 20,000 waiters"(caller) {
    await times(20_000, () => caller.queue("db"));
    const holding = [await caller.take("mine")];
    await caller.queue("mine");
    // It is more work than fits in the time that a client waits.
    const giveUp = (error: CleatError): void => assert.equal(error.code, "unavailable");
    return () => times(2000, () => caller.queue("db", { holding }).catch(giveUp), 2000);
  },
  async "`ls` over 100,000 contended locks: by contention, and a search that finds nothing"(caller) {
    await times(2 * QUEUE, (at) => caller.queue(`tenants/${at % QUEUE}/job`));
    const look = (at: number): Promise<unknown> =>
      caller.call("ls", { order: "contended", limit: 1000, ...(at % 2 === 0 ? {} : { contains: "nothing" }) });
    return () => times(100, look, 20);
  },
  async "`show` and `list_tokens` of 100,000 waiters, the first with 2 KiB of text"(caller) {
    await times(1000, () => caller.queue("db", { owner: KIB, note: KIB }));
    await times(QUEUE - 1000, () => caller.queue("db"));
    const last = (await caller.call("follow", { token: await caller.queue("db") })).queued?.id;
    const look = (): Promise<unknown> =>
      caller
        .call("show", { name: "db", waiter: last })
        .then(() => caller.call("admin", { name: "db", list_tokens: true }));
    return () => times(50, look, 10);
  },
  async "A serial that overtakes 100,000 waiters of as many priorities"(caller) {
    await caller.take("db");
    await times(QUEUE, (at) => caller.queue("db", { serial: at, priority: -at }));
    return () => caller.call("admin", { name: "db", set_serial: QUEUE }).then(() => caller.reaches("cleat_waiters", 0));
  },
  async "A thaw of 100,000 locks that each have a waiter"(caller) {
    await caller.call("freeze", { prefix: "tenants/" });
    await times(QUEUE, (at) => caller.queue(`tenants/${at}/job`));
    return () => caller.call("thaw", { prefix: "tenants/" }).then(() => caller.reaches("cleat_waiters", 0));
  },
  async "20 acquires at once of 64 names under 1,000 nested freezes"(caller) {
    await times(1000, (at) => caller.call("freeze", { prefix: KIB.slice(0, at), min_priority: 0 }));
    return () => times(20, (at) => caller.take(`${at}`, { names: namesUnder(`${KIB}${at}`) }));
  },
  async "Cycle, read and verify a lock that keeps 1,000 grants of 3 KiB"(caller) {
    await caller.call("admin", { name: "db", keep_history: 1000 });
    const cycle = async (): Promise<unknown> =>
      caller.call("release", { name: "db", token: await caller.take("db", { owner: KIB, note: KIB }), detail: KIB });
    await times(1000, cycle, 1);
    return () =>
      Promise.all([
        times(200, cycle, 1),
        times(20, () => caller.client.history("db"), 4),
        caller.client.cluster.verify(),
      ]);
  },
  async "20 changes at once to contexts of 12,000 variables"(caller) {
    const tokens: string[] = [];
    await times(20, async (at) => (tokens[at] = await caller.take(`${at}`)));
    const context = manyVariables();
    return () => times(20, (at) => caller.call("context", { name: `${at}`, token: tokens[at], context }));
  },
  "20 REST bodies at once of 1 MiB, half with the most values and half with more"(caller) {
    const send = async (at: number): Promise<void> => {
      const list = Array<unknown>(at % 2 === 0 ? 69_000 : 200_000).fill(at % 2 === 0 ? "twelve bytes" : {});
      assert.equal(await caller.post("context", { name: "db", token: "t", context: { list } }), 413);
    };
    return Promise.resolve(() => times(20, send));
  },
  async "20,000 endings told to 1,000 watchers, of whom 20 match"(caller) {
    await times(20_000, () => caller.take("db", { mode: "shared" }));
    const watch = async (at: number): Promise<void> => {
      const url = `http://${caller.leader.endpoint}/v1/events?prefix=${at < 20 ? "db" : "other"}`;
      const { body } = await fetch(url, { signal: caller.closing.signal });
      body?.pipeTo(new WritableStream()).catch(() => undefined);
    };
    await times(1000, watch, 20);
    return () => caller.call("release", { name: "db", force: true });
  },
  async "A stream that gathers 65,000 refusals and never raises its floor"(caller) {
    await caller.take("db");
    const { client } = await caller.call("open_client", { secret: newSecret() });
    const transport = new GrpcTransport([caller.leader.endpoint]);
    let answered = 0;
    const link = transport.link(caller.leader.endpoint, {
      received: ({ answers }) => void (answered += answers.length),
      failed: (error) => assert.fail(error),
    });
    const input = { name: "db", token: newSecret() };
    return async () => {
      for (let sent = 0; sent < 65_000;) {
        link.send({
          client,
          floor: 0,
          calls: Array.from({ length: 250 }, () => ({ seq: ++sent, command: "acquire", input })),
        });
        while (answered < sent) await sleep(1);
      }
      link.close();
      transport.close();
    };
  },
  async "`cleat verify` and a backup of 100,000 held locks"(caller) {
    await times(QUEUE, (at) => caller.take(`tenants/${at}/job`));
    return async () => {
      assert.equal((await caller.client.cluster.verify()).result, "agree");
      for await (const chunk of caller.client.cluster.backup()) assert.ok(chunk.length > 0);
    };
  },
};
