// Forced endings. Each names its grant or waiter by id, so that it can end no other, whatever has happened meanwhile.
import type { Holder, LockDetail, Waiter } from "../../protocol/replies.js";
import {
  type ActionAttempt,
  type ActionOutcome,
  type ConfirmableAction,
  done,
  NOTE,
  UNTIL_UPGRADED,
} from "./admin-action.js";
import { api, asFailure, Failure } from "./api.js";
import { type Child, html } from "./dom.js";
import { formatCount, plural } from "./format.js";
import { nodeState } from "./node-state.js";
import { notice } from "./parts.js";
import { nameText, ownerText } from "./user-text.js";

const MOST_LISTED = 50;
const ONLY_ALL = "Until then, Force release ends all of a lock's grants at once, and a wait cannot be ended.";

/** Ends the grants that `lock` lists. */
export function forceRelease(lock: LockDetail): ConfirmableAction {
  const title = ["Force the release of ", nameText(lock.name), "?"];
  if (nodeState.isAtVersion1) return { ...releaseAll(lock), title };
  return {
    title,
    effect: grantsEffect(lock, lock.holders),
    fields: [NOTE],
    verb: "Release now",
    async perform(attempt) {
      const ended = await endEach(lock.name, lock.holders, attempt);
      if (ended === lock.holder_count) return done("Released ", nameText(lock.name), ".");
      if (ended > 0) {
        const rest = lock.holders.length - ended;
        const others = rest > 0 && ` ${formatCount(rest)} had already ended.`;
        return done(`Ended ${plural(ended, "grant")} of `, nameText(lock.name), ".", others);
      }
      const message = hadEnded(lock.holders);
      // The outcome is known by now, and a failure of this read must not hide it.
      const latest = await api.showLatest({ name: lock.name, limit: MOST_LISTED }).catch(asFailure);
      // On a lock that has room for many, the others were never the admin's aim.
      if (latest instanceof Failure || latest.holder_count !== 1 || lock.holder_count !== 1) return done(message);
      return changedHands(latest, message);
    },
  };
}

export function endGrant(lock: LockDetail, holder: Holder): ConfirmableAction {
  return {
    title: ["End one grant of ", nameText(lock.name), "?"],
    effect: grantsEffect(lock, [holder]),
    fields: [NOTE],
    verb: "End the grant",
    atVersion1: ONLY_ALL,
    async perform(attempt) {
      const ended = await endEach(lock.name, [holder], attempt);
      return ended > 0 ? done("Ended the grant of ", ownerText(holder.owner), ".") : done(hadEnded([holder]));
    },
  };
}

export function endWait({ name }: LockDetail, waiter: Waiter): ConfirmableAction {
  const who = (): Element => ownerText(waiter.owner);
  const effect = [who(), ` is number ${formatCount(waiter.position)} in the queue. Its request will fail.`];
  return {
    title: ["End one wait for ", nameText(name), "?"],
    effect: html("p", {}, effect, waiter.names.length > 1 && " It leaves the queues of its other locks too."),
    fields: [NOTE],
    verb: "End the wait",
    atVersion1: ONLY_ALL,
    async perform(attempt) {
      const gone = done(who(), " was no longer waiting, and was left alone.");
      if (!attempt.writes.hasBegun) {
        // A waiter keeps its id when it is granted, and the admin has not agreed to end a grant.
        const { position } = await api.showLatest({ name, waiter: waiter.id, limit: 0 });
        if (position === null) return gone;
        if (attempt.isCancelled()) return done("Cancelled.");
      }
      return (await endEach(name, [waiter], attempt)) > 0 ? done("Ended the wait of ", who(), ".") : gone;
    },
  };
}

/** Version 1 of the rules can only end every grant, so the page checks just before that none is new. */
function releaseAll(lock: LockDetail): Omit<ConfirmableAction, "title"> {
  const { name } = lock;
  const caveat = "Until then there is no note, and a grant made in the instant that you confirm is ended too.";
  return {
    effect: [grantsEffect(lock, lock.holders, true), notice("warn", UNTIL_UPGRADED, caveat)],
    fields: [],
    verb: "Release now",
    async perform(attempt) {
      const { writes, isCancelled } = attempt;
      // The upgrade may have finished while the dialog was open.
      if (!nodeState.isAtVersion1 && !writes.isInDoubt) return forceRelease(lock).perform(attempt);
      const latest = await api.showLatest({ name, limit: MOST_LISTED });
      // Every new grant raises the fence.
      const isNew = latest.holder_count > 0 && latest.context.fence !== lock.context.fence;
      const haveEnded = !latest.holders.some(({ id }) => lock.holders.some((asked) => asked.id === id));
      if (isNew && haveEnded && writes.isInDoubt) {
        // Had the first attempt never arrived, a repeat would be the first, and would end the new grant.
        return done("The grants that you confirmed have ended. The new holder was left alone.");
      }
      if (isNew) return changedHands(latest, "Nothing was released.");
      if (isCancelled()) return done("Cancelled.");
      if (latest.holder_count === 0) return done(nameText(name), writes.isInDoubt ? " is free." : " was already free.");
      const { released } = await writes.send("release", { name, force: true });
      return released ? done("Released ", nameText(name), ".") : done(nameText(name), " was already free.");
    },
  };
}

/** Gives how many it ended. The rest had ended before. */
async function endEach(name: string, tickets: readonly { id: number }[], attempt: ActionAttempt): Promise<number> {
  let ended = 0;
  for (const { id } of tickets) {
    const { released } = await attempt.writes.send("release", { name, force: true, id, note: attempt.values.note });
    if (released) ended++;
  }
  return ended;
}

function hadEnded([first, second]: readonly Holder[]): Child {
  return first && !second
    ? ["The grant of ", ownerText(first.owner), " had already ended."]
    : "Those grants had already ended.";
}

function changedHands(latest: LockDetail, outcome: Child): ActionOutcome {
  const message = [html("strong", {}, "The lock has changed hands."), " ", outcome, " Its new holder was left alone."];
  return { kind: "changed", message, instead: forceRelease(latest) };
}

function grantsEffect(lock: LockDetail, holders: readonly Holder[], endsAll = false): Child {
  const items = holders.map(({ owner, fence }) =>
    html("li", {}, ownerText(owner), html("small", {}, ` fence ${fence}`)),
  );
  const others = lock.holder_count - holders.length;
  const count = endsAll ? lock.holder_count : holders.length;
  const next = lock.waiters.find(({ position }) => position === 1);
  return [
    html("p", {}, `This ends ${count === 1 ? "the grant" : plural(count, "grant")} at once:`),
    html("ul", {}, items, endsAll && others > 0 && html("li", {}, `and ${formatCount(others)} more`)),
    !endsAll && others > 0 && html("p", {}, `${plural(others, "other grant stays", "other grants stay")}.`),
    holders.some(({ names }) => names.length > 1) && html("p", {}, "A grant of several locks loses all of them."),
    next && html("p", {}, ownerText(next.owner), " is next in the queue."),
    html(
      "p",
      { class: "hint" },
      "A holder that is still running may carry on with its work. Only a fence check stops it.",
    ),
  ];
}
