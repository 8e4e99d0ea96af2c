// Shows the members, and whether this node's view of the cluster is up to date.
import type { MemberReply, StatusReply } from "../../protocol/replies.js";
import { api, asFailure, Failure } from "./api.js";
import { byId, html, patch } from "./dom.js";
import { formatCount, formatSize, formatTime, plural } from "./format.js";
import { nodeState } from "./node-state.js";
import { badge, notice, type Tone } from "./parts.js";
import { Poll } from "./poll.js";
import { userText } from "./user-text.js";

interface Condition {
  readonly tone: Tone;
  readonly label: string;
  /** Set when what the page shows may be out of date, or the cluster needs an operator. */
  readonly warning?: readonly [title: string, detail: string];
  /** Set when the node cannot vouch for its copy of the locks. */
  readonly isStale?: true;
}

/** History and idle locks are evicted to keep a busy state at 90%, so above this there is little left to evict. */
const NEARLY_FULL = 0.92;

export class ClusterPanel {
  readonly #onChange: () => void;
  #last: StatusReply | undefined;
  /** When the node was last seen to be up to date, or else when it was first asked. */
  #trustedAtMs: number | undefined;
  /** The commit index at the previous poll. A member lags only if it is behind this, not merely behind the newest. */
  #earlierCommit: number | undefined;

  /** `onChange` is called after the first answer, and whenever `nodeState` has changed. */
  constructor(onChange: () => void) {
    this.#onChange = onChange;
    // Readiness has its own poll: a node that is cut off is slow to answer it, which must not delay the status.
    let isReady = true;
    const readiness = new Poll(
      () => api.isReady(),
      (answer) => (isReady = answer),
    );
    let knownLeader: string | null | undefined;
    const load = async (): Promise<StatusReply | Failure> => {
      const status = await api.status().catch(asFailure);
      const leader = status instanceof Failure ? null : status.leader;
      if (leader !== knownLeader) {
        // The last answer was about another leader, or none.
        isReady = true;
        readiness.refresh();
      }
      knownLeader = leader;
      return status;
    };
    new Poll(load, (status) => this.#show(status, isReady)).refresh();
  }

  #show(status: StatusReply | Failure, isReady: boolean): void {
    const isGone = status instanceof Failure;
    if (!isGone) {
      this.#earlierCommit = this.#last?.commit_index;
      this.#last = status;
    }
    const isFirst = this.#trustedAtMs === undefined;
    const trustedAtMs = this.#trustedAtMs ?? api.now();
    const health = isGone ? this.#healthWhenGone(status, trustedAtMs) : healthOf(status, isReady, trustedAtMs);
    const { tone, label, warning, isStale = false } = health;
    this.#trustedAtMs = isStale ? trustedAtMs : api.now();
    const hasChanged = isStale !== nodeState.isStale || isGone !== nodeState.isGone;
    nodeState.update(this.#last, isGone, isStale ? trustedAtMs : undefined);
    if (isFirst || hasChanged) this.#onChange();
    document.body.classList.toggle("gone", isGone);
    document.body.classList.toggle("stale", isStale);
    patch(byId("health", HTMLElement), badge(tone, label));
    patch(byId("warning", HTMLElement), warning && notice(tone, ...warning));
    if (!this.#last) return;
    const { id, term, commit_index, members } = this.#last;
    patch(byId("node", HTMLElement), "Node ", userText(id), ` · term ${term} · commit ${formatCount(commit_index)}`);
    patch(byId("memory", HTMLElement), memoryGauge(this.#last));
    const commit = Math.min(commit_index, this.#earlierCommit ?? commit_index);
    const cards = members.map((member) => memberCard(member, member.id === id, isGone, commit_index, commit));
    patch(byId("members", HTMLElement), cards);
  }

  #healthWhenGone({ code, message }: Failure, trustedAtMs: number): Condition {
    const title = code === "no_answer" ? `${this.#last?.id ?? "This node"} is not answering.` : message;
    const time = this.#last && formatTime(trustedAtMs, api.now());
    const asOf = time ? `This is how things stood at ${time}${this.#last?.leader ? "" : " or earlier"}. ` : "";
    const detail = `${asOf}The page keeps trying, and every other node serves it too.`;
    return { tone: "bad", label: "No answer", warning: [title, detail], isStale: true };
  }
}

/** The share of its budget that the state takes. Under version 1 of the rules there is none. */
const fullness = ({ state_bytes, max_state_bytes }: StatusReply): number =>
  (state_bytes ?? 0) / (max_state_bytes ?? Infinity);

function memoryGauge(status: StatusReply): Element[] {
  if (status.max_state_bytes === null) return [];
  const [share, budget] = [fullness(status), formatSize(status.max_state_bytes)];
  return [
    html("span", {}, `State ${Math.floor(100 * share)}% of ${budget}`),
    html("meter", { "aria-label": "How full the state is", value: share, low: 0.8, high: NEARLY_FULL, optimum: 0 }),
  ];
}

/** Why the node cannot vouch for its copy of the locks, if it cannot. */
function doubtOf(status: StatusReply, isReady: boolean, trustedAtMs: number): Condition | undefined {
  const { id, role, leader, members, serving } = status;
  const ownCopy = `You are seeing its own copy of the locks, from ${formatTime(trustedAtMs, api.now())} or earlier.`;
  if (role === "removed") {
    return { tone: "bad", label: "Removed", warning: [`${id} has been removed from the cluster.`, ownCopy] };
  }
  if (role === "joining") {
    return { tone: "warn", label: "Joining", warning: [`${id} is waiting to join a cluster.`, ownCopy] };
  }
  if (serving === false) {
    const detail = "It serves nobody until it has. Every other node serves this page too.";
    return { tone: "warn", label: "Rebuilding", warning: [`${id} is getting its state from a snapshot.`, detail] };
  }
  if (leader === null) {
    const voters = members.filter((member) => member.role !== "learner");
    const reached = voters.filter((member) => member.id === id || member.reachable).length;
    const reach = `it reaches ${reached} of ${plural(voters.length, "member")}`;
    const detail = `${ownCopy} Nothing can be granted or released through it until it finds a leader.`;
    return 2 * reached > voters.length
      ? { tone: "bad", label: "No leader", warning: [`${id} knows no leader, though ${reach}.`, detail] }
      : { tone: "bad", label: "Cut off", warning: [`${id} is cut off from the majority: ${reach}.`, detail] };
  }
  if (isReady) return undefined;
  const detail = "You are seeing its own copy of the locks, which may be out of date.";
  return { tone: "warn", label: "Behind", warning: [`${id} cannot confirm that it is up to date.`, detail] };
}

function healthOf(status: StatusReply, isReady: boolean, trustedAtMs: number): Condition {
  const { members, verification } = status;
  const doubt = doubtOf(status, isReady, trustedAtMs);
  if (doubt) return { ...doubt, isStale: true };
  if (verification?.result === "split") {
    return { tone: "bad", label: "States differ", warning: ["The members disagree.", verification.summary] };
  }
  if (fullness(status) >= NEARLY_FULL) {
    const title = `The state takes ${Math.floor(100 * fullness(status))}% of its budget of memory.`;
    const detail = "At the budget, new locks are refused. Release or delete locks, or give the members more memory.";
    return { tone: "warn", label: "Nearly full", warning: [title, detail] };
  }
  const down = members.filter(({ reachable }) => reachable === false).length;
  // That a member which is down cannot be reached is no news, and its card says so.
  if (down > 0) return { tone: "warn", label: `${plural(down, "member")} down` };
  if (status.warnings.length === 0) return { tone: "good", label: "Live" };
  return { tone: "warn", label: "Live", warning: ["The cluster needs attention.", status.warnings.join(" ")] };
}

function memberCard(member: MemberReply, isSelf: boolean, isGone: boolean, commit: number, due: number): Element {
  const [tone, state] = isGone ? (["plain", "Unknown"] as const) : stateOf(member, isSelf, commit, due);
  const role = member.role === "leader" && !isGone ? badge("info", "Leader") : member.role === "learner" && "learner";
  return html(
    "li",
    { class: "card member", "data-key": member.id },
    html("span", { class: "member-name" }, html("strong", {}, userText(member.id)), " ", role, isSelf && " this node"),
    html("span", { class: `state ${tone}` }, state),
    html("span", { class: "member-address" }, userText(member.address)),
  );
}

function stateOf(member: MemberReply, isSelf: boolean, commit: number, due: number): [Tone, string] {
  const { reachable, match_index: matched } = member;
  if (member.serving === false) return ["warn", "Rebuilding"];
  if (reachable === false) return ["bad", "Down"];
  if (reachable === null) return isSelf ? ["warn", "Up, with no leader"] : ["plain", "Unknown"];
  if (matched === null || matched >= due || member.role === "leader") return ["good", "Up"];
  return ["warn", `${plural(commit - matched, "entry", "entries")} behind`];
}
