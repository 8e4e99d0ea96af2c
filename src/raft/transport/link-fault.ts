// Why one member cannot connect to another.
import { type ServiceError, status } from "@grpc/grpc-js";

export const LINK_CAUSES = ["refused", "timeout", "name", "certificate", "secret", "protocol", "unreachable"] as const;

export interface LinkFault {
  readonly cause: (typeof LINK_CAUSES)[number];
  /** A clause for people, with no full stop. */
  readonly detail: string;
}

export const TIMED_OUT: LinkFault = { cause: "timeout", detail: "it does not answer" };
export const HUNG_UP: LinkFault = {
  cause: "unreachable",
  detail: "the connection is closed at once, as by a proxy, or by a member with peer TLS when this one has none",
};
export const SECRETS_DIFFER = "the peer secrets differ";

/** The first that matches grpc-js's words decides. A detail that is left out is those words. */
const KNOWN: readonly (readonly [RegExp, LinkFault["cause"], string?])[] = [
  [/ECONNREFUSED/, "refused", "the connection is refused"],
  [/Name resolution failed|No addresses resolved/i, "name", "its name does not resolve"],
  [/ETIMEDOUT|took too long/, TIMED_OUT.cause, TIMED_OUT.detail],
  [/EHOSTUNREACH|ENETUNREACH/, "unreachable", "there is no route to it"],
  [/wrong version number|packet length too long/, "protocol", "it does not take TLS"],
  [new RegExp(SECRETS_DIFFER), "secret", SECRETS_DIFFER],
  [/^it refuses the certificate/, "certificate"],
  [/ECONNRESET|EPIPE|Failed to connect|Connection dropped|socket disconnected/, HUNG_UP.cause, HUNG_UP.detail],
];

export function faultOf({ code, details }: Pick<ServiceError, "code" | "details">): LinkFault {
  const words = details
    .replace(/^No connection established\. Last error: (?:Error(?: \[\w+\])?: )?/, "")
    .replace(/\(\d{4}-[^)]*\)|\. Resolution note:.*/gs, "")
    .trim()
    .slice(0, 300);
  const known = KNOWN.find(([pattern]) => pattern.test(words));
  if (known) return { cause: known[1], detail: known[2] ?? words };
  if (/certificate|altnames/i.test(words)) {
    return { cause: "certificate", detail: `its certificate is not accepted (${words})` };
  }
  const isAnswer = code !== status.UNAVAILABLE || /ssl|tls|protocol error/i.test(words);
  return { cause: isAnswer ? "protocol" : "unreachable", detail: words };
}

/** A peer that is down is routine, and shows in the status. One that is there and refuses needs an operator. */
export const needsOperator = ({ cause }: LinkFault): boolean => ["certificate", "secret", "protocol"].includes(cause);
