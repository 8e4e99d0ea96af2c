import type { EventSink, Watch } from "../node/event-log.js";
import { WATCH_KEYS } from "../protocol/commands.js";
import type { CleatError } from "../protocol/errors.js";
import type { LockEvent } from "../protocol/replies.js";
import { validate } from "../protocol/validate.js";
import type { PolicyCaller } from "./access/policy-caller.js";
import type { Backend } from "./backend.js";

/** Starts a watch that stays within the access policy for as long as it runs. Throws if it cannot start. */
export function startWatching(backend: Backend, caller: PolicyCaller, input: unknown, sink: EventSink): Watch {
  const request = validate("watch", WATCH_KEYS, input);
  const authorize = (): void => caller.authorizeWatch(request);
  authorize();

  let watch: Watch | undefined;
  const close = (): void => {
    forget();
    watch?.close();
    watch = undefined;
  };
  const fail = (error: CleatError): void => {
    close();
    sink.fail(error);
  };
  const forget = backend.streams.add({ caller, authorize, end: fail });
  try {
    const send = (events: LockEvent[]): boolean => sink.send(events);
    watch = backend.member.watch(request, { send, fail }, (name, isPrefix) =>
      isPrefix ? caller.maySeeFreeze("watch", name) : caller.maySee("watch", name),
    );
  } catch (error) {
    forget();
    throw error;
  }
  return { resume: () => watch?.resume(), close };
}
