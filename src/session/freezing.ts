import type { Request } from "../protocol/commands.js";
import { CleatError } from "../protocol/errors.js";
import type { FreezeReply } from "../protocol/replies.js";
import type { Session } from "./session.js";

const POLL_MS = 100;

/** Makes a freeze, and with `wait` returns only once no lock under it is held. If that fails, the freeze stays. */
export async function freezeAndWait(
  session: Session,
  request: Request<"freeze">,
  signal?: AbortSignal,
): Promise<FreezeReply> {
  const { wait = 0, ...terms } = request;
  const [{ clock }, { prefix }] = [session, terms];
  const giveUpAt = clock.now() + wait;
  signal?.throwIfAborted();
  const freeze = await session.call("freeze", terms);
  if (wait === 0) return freeze;
  for (let likely: string | undefined; ;) {
    const { name } = await session.call("find_holder", { prefix, likely }, { signal });
    if (name === null) return freeze;
    const leftMs = giveUpAt - clock.now();
    if (leftMs <= 0) throw new CleatError("timeout", `The wait ran out: ${name} is still held. The freeze stays.`);
    likely = name;
    await new Promise<void>((resolve) => clock.after(Math.min(leftMs, POLL_MS), resolve));
  }
}
