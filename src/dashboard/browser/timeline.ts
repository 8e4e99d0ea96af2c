// Grants and waits as bars over time, with a lane for each owner.
import type { LockDetail, PastGrant } from "../../protocol/replies.js";
import { html, svg } from "./dom.js";
import { formatSpan, formatTime } from "./format.js";
import { endingOf, kindLabel, SPAN_KINDS, type SpanKind } from "./grant-parts.js";
import { nodeState } from "./node-state.js";
import { escapeText, ownerText } from "./user-text.js";

/** The most bars drawn for holders, and again for waiters. The tables list more. */
const MOST_LIVE_BARS = 8;
/** A grant of a millisecond must still be seen beside one of an hour. */
const NARROWEST_PERCENT = 0.8;
const LEAST_PAST_SHARE = 0.25;

interface Bar {
  readonly owner: string;
  readonly kind: SpanKind;
  readonly detail?: string | null;
  readonly fromMs: number;
  readonly toMs: number;
}

type LiveTickets = Pick<LockDetail, "holders" | "waiters">;

export function timeline(lock: LiveTickets, history: readonly PastGrant[], nowMs: number): Element | undefined {
  const bars = barsOf(lock, history, nowMs);
  if (bars.length === 0) return undefined;
  // An idle lock's timeline ends with its last grant, or the idle time would crowd out the rest.
  const startMs = Math.min(...bars.map(({ fromMs }) => fromMs));
  const endMs = Math.max(startMs + 1, ...bars.map(({ toMs }) => toMs));
  // A lock that has been stuck for an hour would leave no room for the grants before. They then get the left half.
  const pastEndMs = Math.max(...history.map(({ ended_at }) => Date.parse(ended_at)));
  const isSplit = pastEndMs > startMs && pastEndMs - startMs < (endMs - startMs) * LEAST_PAST_SHARE;
  const middleMs = isSplit ? pastEndMs : (startMs + endMs) / 2;
  const percentAt = (timeMs: number): number =>
    timeMs <= middleMs
      ? (50 * (timeMs - startMs)) / (middleMs - startMs)
      : 50 + ((50 - NARROWEST_PERCENT) * (timeMs - middleMs)) / (endMs - middleMs);

  const draw = ({ owner, kind, detail, fromMs, toMs }: Bar): Element => {
    const width = Math.max(NARROWEST_PERCENT, percentAt(toMs) - percentAt(fromMs));
    const what = escapeText(`${owner}: ${kind}${detail ? ` (${detail})` : ""}`);
    const title = `${what}, ${formatSpan(toMs - fromMs)} from ${formatTime(fromMs, nowMs)}`;
    // A failure stands taller, so that it differs from a success by more than red and green.
    const size = kind === "failed" ? { y: 1, height: 20 } : { y: 4, height: 14 };
    const box = { x: `${percentAt(fromMs).toFixed(2)}%`, width: `${width.toFixed(2)}%`, ...size, rx: 3 };
    return svg("rect", { class: `bar ${kind}`, ...box }, svg("title", {}, title));
  };
  const grid = (): Element[] =>
    [0, 25, 50, 75].map((x) =>
      svg("line", { class: isSplit && x === 50 && "split", x1: `${x}%`, x2: `${x}%`, y2: "100%" }),
    );
  const lanes = lanesOf(bars).map((lane) => [
    html("span", { class: "lane-owner" }, ownerText(lane.owner)),
    svg("svg", {}, grid(), lane.bars.map(draw)),
  ]);

  const isLive = lock.holders.length + lock.waiters.length > 0 && !nodeState.isStale;
  const ticks = [startMs, middleMs].map((timeMs) => formatTime(timeMs, nowMs));
  const axis = [...ticks, isLive ? "now" : formatTime(endMs, nowMs)].map((label) => html("span", {}, label));
  const legend = SPAN_KINDS.filter((kind) => bars.some((bar) => bar.kind === kind)).map(kindLabel);
  const label = `Timeline of the grants and waits over ${formatSpan(endMs - startMs)}. The tables hold the same facts.`;
  return html(
    "div",
    { class: "timeline", role: "img", "aria-label": label },
    lanes,
    html("div", { class: "axis" }, axis),
    html("div", { class: "legend" }, legend, isSplit && html("i", {}, "The right half is compressed")),
  );
}

function barsOf({ holders, waiters }: LiveTickets, history: readonly PastGrant[], nowMs: number): Bar[] {
  const bar = (owner: string, kind: SpanKind, from: string, toMs = nowMs): Bar => {
    const fromMs = Date.parse(from);
    return { owner, kind, fromMs, toMs: Math.max(fromMs, toMs) };
  };
  return [
    ...history.map((past) => ({
      ...bar(past.owner, endingOf(past), past.acquired_at, Date.parse(past.ended_at)),
      detail: past.detail ?? past.end_note,
    })),
    ...holders.slice(0, MOST_LIVE_BARS).map(({ owner, acquired_at }) => bar(owner, "held", acquired_at)),
    ...waiters.slice(0, MOST_LIVE_BARS).map(({ owner, queued_at }) => bar(owner, "waiting", queued_at)),
  ].sort((a, b) => a.fromMs - b.fromMs);
}

/** An owner whose bars overlap gets as many lanes as it takes for none to hide another. */
function lanesOf(bars: readonly Bar[]): { owner: string; bars: Bar[] }[] {
  const lanes: { owner: string; bars: Bar[] }[] = [];
  for (const bar of bars) {
    const lane = lanes.find(({ owner, bars }) => owner === bar.owner && bars.every(({ toMs }) => toMs <= bar.fromMs));
    if (lane) lane.bars.push(bar);
    else lanes.push({ owner: bar.owner, bars: [bar] });
  }
  return lanes;
}
