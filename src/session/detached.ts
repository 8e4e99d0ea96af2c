import { type CommandName, DEFINITIONS, type Request } from "../protocol/commands.js";
import type { AcquisitionPlan } from "./acquisition.js";

export type DetachedPlan = Pick<AcquisitionPlan<unknown>, "order" | "accept">;

/**
 * How a request with the defaults of REST takes its grant, if it takes one. The grant is detached: it outlives whoever
 * asked for it, so it never stays on their lease. The plan's result is the command's reply.
 */
export function planDetached(command: CommandName, request: object): DetachedPlan | undefined {
  if (!DEFINITIONS[command].takesGrant?.(request)) return undefined;
  const terms = request as Request<"acquire" | "create">;
  if (terms.until === undefined) terms.ttl ??= Infinity;
  return command === "create"
    ? {
        order: { command, request: terms },
        accept: ({ reply }, created) => ({ name: terms.name, created, grant: reply }),
      }
    : { order: { command: "acquire", request: terms }, accept: ({ reply }) => reply };
}
