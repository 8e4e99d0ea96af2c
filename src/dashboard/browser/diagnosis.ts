// Answers "why is my job stuck?" in a few sentences.
import type { LockDetail } from "../../protocol/replies.js";
import { api } from "./api.js";
import { type Child, html } from "./dom.js";
import { formatAge, formatCount, formatTime, plural } from "./format.js";
import { freezeTerms, freezeTitle } from "./freeze-text.js";
import { otherLocks } from "./grant-parts.js";
import { nodeState } from "./node-state.js";
import { ownerText } from "./user-text.js";

export function diagnosis(lock: LockDetail, nowMs: number): Element {
  const tone = isHeldBack(lock) ? "warn" : lock.holder_count > 0 ? "info" : "good";
  const reasons = [
    ...lock.freezes.map((freeze) => [freezeTitle(freeze), " ", freezeTerms(freeze, nowMs)]),
    shutReason(lock, nowMs),
    holderReason(lock),
    queueReason(lock, nowMs),
  ];
  const sentences = reasons.map((reason) => reason && [" ", reason]);
  const asOf = nodeState.isStale && ` (As of ${formatTime(nowMs, api.now())} or earlier.)`;
  const title = html("strong", {}, headline(lock, nowMs), asOf);
  return html("p", { class: `notice ${tone}`, id: "diagnosis" }, title, sentences);
}

function isHeldBack({ waiter_count, shut_until, freezes }: LockDetail): boolean {
  return waiter_count > 0 || shut_until !== null || freezes.length > 0;
}

function headline(lock: LockDetail, nowMs: number): Child {
  const [oldest] = lock.holders.toSorted((a, b) => a.fence - b.fence);
  if (!oldest) return isHeldBack(lock) ? "Nobody holds it." : "Free.";
  const age = formatAge(oldest.acquired_at, nowMs);
  if (lock.holder_count === 1) return ["Held by ", ownerText(oldest.owner), ` for ${age}.`];
  return [`${plural(lock.holder_count, "holder")}; `, ownerText(oldest.owner), ` has had it longest, for ${age}.`];
}

function shutReason({ shut_until, freezes }: LockDetail, nowMs: number): Child {
  const isQuarantine = freezes.some(({ kind, expires_at }) => kind === "quarantine" && expires_at === shut_until);
  if (shut_until === null || isQuarantine) return false;
  return `It grants nothing ${nodeState.lasting(shut_until, nowMs)}, because a grant expired and it has a lock_delay.`;
}

function holderReason({ holders, context }: LockDetail): Child {
  const subject = holders.length === 1 ? "The grant" : "One of the grants";
  if (holders.some(({ paused }) => paused)) return `${subject} is paused, and stays held until an admin acts.`;
  if (holders.some(({ expires_at }) => expires_at === null)) {
    return `${subject} never expires, even if its holder has died.`;
  }
  if (holders.length > 0 && holders.every(({ finished }) => finished)) {
    return [
      "The work is over. The lock is kept until its period has passed, as by ",
      html("code", {}, "once ttl="),
      ".",
    ];
  }
  const bound = context.max_hold === null ? "" : ", up to the lock's max_hold";
  const isLeased = holders.some(({ leased }) => leased);
  return isLeased && `${subject} is held while its process lives, even if its work hangs${bound}.`;
}

function queueReason(lock: LockDetail, nowMs: number): Child {
  const [first] = lock.waiters;
  if (!first) return false;
  const age = formatAge(first.queued_at, nowMs);
  const who = [
    `${formatCount(lock.waiter_count)} waiting; `,
    ownerText(first.owner),
    ` is next${first.priority > 0 ? `, at priority ${first.priority}` : ""}, and has waited ${age}.`,
  ];
  const needs: Child[] = [];
  if (lock.holders.some(({ retry, serial }) => retry && serial === first.serial)) {
    needs.push(` It stands by, and is granted only if serial ${first.serial} does not succeed.`);
  } else if (first.mode === "exclusive" && lock.holders.some(({ mode }) => mode === "shared")) {
    needs.push(" It needs every shared holder to leave.");
  } else if (lock.resources > 1 && first.resources > lock.available) {
    needs.push(` It needs ${plural(first.resources, "resource")}, with ${formatCount(lock.available)} free.`);
  }
  if (first.names.length > 1) needs.push(" It also needs ", otherLocks(first.names, lock.name), ".");
  return [who, needs];
}
