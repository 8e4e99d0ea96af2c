// Answers "why is my job stuck?" in a sentence or two.
import type { LockDetail } from "../../protocol/replies.js";
import { type Child, html } from "./dom.js";
import { formatAge, formatCount, formatDuration, plural } from "./format.js";
import { linkTo } from "./place.js";
import { ownerText, userText } from "./user-text.js";

export function diagnosis(lock: LockDetail, nowMs: number): Element {
  const tone = lock.waiter_count > 0 || lock.shut_until ? "warn" : lock.holder_count > 0 ? "info" : "good";
  const reasons = [shutReason(lock, nowMs), holderReason(lock), queueReason(lock, nowMs)].filter(Boolean);
  const sentences = reasons.map((reason) => [" ", reason]);
  return html("p", { class: `notice ${tone}`, id: "diagnosis" }, html("strong", {}, headline(lock, nowMs)), sentences);
}

/** The other locks of an atomic acquire, as links. */
export function otherLocks(names: readonly string[], own: string): Child {
  const others = names.filter((name) => name !== own);
  return others.map((name, at) => [at > 0 && ", ", html("a", { href: linkTo({ lock: name }) }, userText(name))]);
}

function headline({ holders, holder_count, waiter_count, shut_until }: LockDetail, nowMs: number): Child {
  const [oldest] = holders.toSorted((a, b) => a.fence - b.fence);
  if (!oldest) return waiter_count > 0 || shut_until ? "Nobody holds it." : "Free.";
  const age = formatAge(oldest.acquired_at, nowMs);
  if (holder_count === 1) return ["Held by ", ownerText(oldest.owner), ` for ${age}.`];
  return [`${plural(holder_count, "holder")}; `, ownerText(oldest.owner), ` has had it longest, for ${age}.`];
}

function shutReason({ shut_until }: LockDetail, nowMs: number): Child {
  if (shut_until === null) return false;
  const left = formatDuration(Date.parse(shut_until) - nowMs);
  return `It grants nothing for another ${left}, because of its lock_delay or the quarantine after a restore.`;
}

function holderReason({ holders }: LockDetail): Child {
  const subject = holders.length === 1 ? "The grant" : "One of the grants";
  if (holders.some(({ paused }) => paused)) return `${subject} is paused, and stays held until an admin acts.`;
  const isEndless = holders.some(({ expires_at }) => expires_at === null);
  return isEndless && `${subject} never expires, even if its holder has died.`;
}

function queueReason(lock: LockDetail, nowMs: number): Child {
  const [first] = lock.waiters;
  if (!first) return false;
  const age = formatAge(first.queued_at, nowMs);
  const who = [
    `${formatCount(lock.waiter_count)} waiting; `,
    ownerText(first.owner),
    ` is next, and has waited ${age}.`,
  ];
  const needs: Child[] = [];
  if (first.mode === "exclusive" && lock.holders.some(({ mode }) => mode === "shared")) {
    needs.push(" It needs every shared holder to leave.");
  } else if (lock.resources > 1 && first.resources > lock.available) {
    needs.push(` It needs ${plural(first.resources, "resource")}, with ${formatCount(lock.available)} free.`);
  }
  if (first.names.length > 1) needs.push(" It also needs ", otherLocks(first.names, lock.name), ".");
  return [who, needs];
}
