import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { test } from "node:test";
import { Keepalive } from "../../dist/api/grpc/keepalive.js";
import { manualClock } from "../support/manual-clock.js";

/** Watches connections for two minutes. Gives each one's pings, and when it was closed, in seconds. */
function watch(callers) {
  const clock = manualClock();
  const keepalive = new Keepalive(clock);
  const sessions = callers.map((caller) => {
    const session = Object.assign(new EventEmitter(), {
      caller,
      closed: caller.hasSentGoaway,
      socket: { bytesRead: 0 },
      pings: [],
      ping(answered) {
        if (this.closed) return answered(new Error("cancelled"));
        this.pings.push(clock.now() / 1000);
        if (clock.now() >= (caller.deafFrom ?? Infinity) * 1000) return;
        this.socket.bytesRead += 17;
        answered(null);
      },
      destroy() {
        this.closedAt = clock.now() / 1000;
        this.emit("close");
      },
    });
    keepalive.watch(session);
    const stream = new EventEmitter();
    session.emit("stream", stream);
    if (!caller.hasCall) stream.emit("close");
    return session;
  });
  while (clock.now() < 120_000) {
    for (const { caller, socket } of sessions) if (clock.now() < (caller.talksUntil ?? 0) * 1000) socket.bytesRead += 1;
    clock.advance(2500);
  }
  return sessions;
}

test("a caller that vanishes in the middle of a call is dropped within 20 s", () => {
  for (const goneAt of [0, 1, 7, 33, 61]) {
    const talker = { hasCall: true, talksUntil: goneAt, deafFrom: goneAt };
    for (const { closedAt } of watch(
      Array(20)
        .fill([talker, { ...talker, talksUntil: 0 }])
        .flat(),
    ))
      assert.ok(closedAt > goneAt && closedAt <= goneAt + 20, `gone at ${goneAt}, closed at ${closedAt}`);
  }
});

test("a connection that talks, or that has no call, is pinged once a minute and is kept", () => {
  const [talker, standby, waiter] = watch([{ hasCall: true, talksUntil: Infinity }, {}, { hasCall: true }]);
  assert.deepEqual([talker.pings.length, standby.pings.length, waiter.pings.length], [2, 2, 12]);
  assert.deepEqual([talker.closedAt, standby.closedAt, waiter.closedAt], [undefined, undefined, undefined]);
});

test("so is one that writes and never reads dropped in the end, and one that has vanished between calls", () => {
  const [deaf, standby, mute] = watch([
    { hasCall: true, talksUntil: 120, deafFrom: 0 },
    { deafFrom: 20 },
    { deafFrom: 0 },
  ]);
  assert.ok(deaf.closedAt <= 70 && standby.closedAt <= 90 && mute.closedAt <= 20);
});

test("connections that came together are not pinged together", () => {
  const firstPings = watch(Array(200).fill({})).map(({ pings }) => pings[0]);
  assert.equal(new Set(firstPings).size, 20);
});

test("a caller that has sent GOAWAY, and so cannot be pinged, is kept for as long as it talks", () => {
  const [{ closedAt }] = watch([{ hasCall: true, hasSentGoaway: true, talksUntil: 90 }]);
  assert.ok(closedAt > 90 && closedAt <= 110, `closed at ${closedAt}`);
});
