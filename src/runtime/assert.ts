import { AssertionError } from "node:assert";

/** As Node's own, but small enough for V8 to inline: every command passes a dozen of these on every member. */
export function assert(condition: unknown, message: string): asserts condition {
  if (!condition) throw new AssertionError({ message, stackStartFn: assert });
}
