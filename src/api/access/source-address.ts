import { isIP } from "node:net";
import { inNetworks, type Subnet } from "../../config/addresses.js";

/** Matches no policy's sources. */
export const UNKNOWN = "unknown";

export interface RequestOrigin {
  /** The other end of the connection, or whom a trusted proxy's PROXY header has named. */
  readonly peer: string;
  /** The headers `Forwarded` and `X-Forwarded-For`. */
  readonly forwarded: string | undefined;
  readonly forwardedFor: string | undefined;
}

/** The caller's address is the nearest hop that is not a trusted proxy. That hop could have forged any further ones. */
export function sourceAddress({ peer, forwarded, forwardedFor }: RequestOrigin, trusted: readonly Subnet[]): string {
  if ((forwarded ?? forwardedFor) === undefined || !inNetworks(peer, trusted)) return peer;
  const chains = [forwarded === undefined ? undefined : forwardedHops(forwarded), forwardedFor?.split(",")];
  const [first = UNKNOWN, second = first] = chains.flatMap((chain) => {
    const hops = chain?.map(hopAddress) ?? [];
    return hops.findLast((hop) => !inNetworks(hop, trusted)) ?? hops.slice(0, 1);
  });
  // A proxy that writes one header passes the other on as the caller wrote it, and we cannot tell which is which.
  return first === second ? first : UNKNOWN;
}

const PARAMETER = /[ \t]*(?:([\w-]+)=(?:"((?:[^"\\]|\\.)*)"[ \t]*|([^",;]*)))?([,;]|$)/gy;

/**
 * The `for` of each element. A proxy quotes text that its caller chose, such as the host, so a comma within quotes ends
 * nothing. A header that does not parse to its end names nobody: an open quote may have swallowed the proxy's element.
 */
function forwardedHops(header: string): string[] {
  const hops = [""];
  for (const [, name, quoted, bare, separator] of header.matchAll(PARAMETER)) {
    if (name?.toLowerCase() === "for") hops[hops.length - 1] = quoted ?? bare ?? "";
    if (separator === "") return hops;
    if (separator === ",") hops.push("");
  }
  return [""];
}

function hopAddress(text: string): string {
  const hop = text.trim().replace(/^"(.*)"$/, "$1");
  const address = isIP(hop) ? hop : hop.replace(/:\w+$/, "").replace(/^\[(.*)\]$/, "$1");
  return isIP(address) ? address : UNKNOWN;
}
