// Searches for an order of one lock's steps in which each takes effect between its request and its answer.
//
// A step `starts` a grant, `ends` one, or `sees` the holders. Besides the steps, a grant may end by itself from its
// `mayEndAt` on. Three things keep the search close to linear: grants start in the order of their fences, a step that
// only looks is taken as soon as it agrees, and a position that has been tried is not tried again.
import { fits } from "./lock-model.js";

/** Returns undefined if there is an order. Otherwise, the step that the best attempt could not get past. */
export function findOrder(size, unsorted) {
  const steps = unsorted.toSorted((a, b) => a.sentAt - b.sentAt).map((step, index) => ({ ...step, index }));
  const tried = new Set();
  const untried = [{ sent: 0, open: [], holders: [], started: 0 }];
  let best;
  while (untried.length > 0) {
    const position = advance(steps, untried.pop());
    const { sent, open, holders, now } = position;
    if (now === Infinity) return undefined;
    const key = `${sent} ${open.map((step) => step.index)} ${holders.map((grant) => grant.id)}`;
    if (tried.has(key)) continue;
    tried.add(key);
    if (!best || now > best.now) best = position;
    untried.push(...movesFrom(size, position));
  }
  return { step: best.open.find((step) => step.answeredAt === best.now), holders: best.holders };
}

/** Lets time run to `now`, the first answer of a step that has yet to take effect. */
function advance(steps, position) {
  const isOwed = (step) => !step.sees?.(position.holders);
  const open = position.open.filter(isOwed);
  let now = Math.min(...open.map((step) => step.answeredAt));
  let { sent } = position;
  for (; sent < steps.length && steps[sent].sentAt <= now; sent++) {
    if (!isOwed(steps[sent])) continue;
    open.push(steps[sent]);
    now = Math.min(now, steps[sent].answeredAt);
  }
  return { ...position, sent, open, now };
}

/** The likeliest come last, and so are tried first. */
function* movesFrom(size, position) {
  const { open, holders, started, now } = position;
  const without = (id) => holders.filter((grant) => grant.id !== id);
  for (const grant of holders) if (grant.mayEndAt <= now) yield { ...position, holders: without(grant.id) };
  for (const step of open) {
    const others = open.filter((other) => other !== step);
    if (holders.some((grant) => grant.id === step.ends)) {
      yield { ...position, open: others, holders: without(step.ends) };
    } else if (step.rank === started && fits(size, holders, step.starts)) {
      yield { ...position, open: others, holders: [...holders, step.starts], started: started + 1 };
    }
  }
}
