import { isIP } from "node:net";
import { inNetworks, type Network } from "../../config/addresses.js";

/** Matches no policy's sources. */
const UNKNOWN = "unknown";

export interface Route {
  /** The other end of the connection. */
  readonly peer: string;
  /** The headers `Forwarded` and `X-Forwarded-For`. */
  readonly forwarded: string | undefined;
  readonly forwardedFor: string | undefined;
}

/** The caller's address: the nearest hop that is not a trusted proxy. Anything further off is that hop's own claim. */
export function sourceAddress({ peer, forwarded, forwardedFor }: Route, trusted: readonly Network[]): string {
  if ((forwarded ?? forwardedFor) === undefined || !inNetworks(peer, trusted)) return peer;
  const chains = [
    forwarded?.split(",").map((element) => /(?:^|;)\s*for=([^;]*)/i.exec(element)?.[1] ?? ""),
    forwardedFor?.split(","),
  ];
  const [first = UNKNOWN, second = first] = chains.flatMap((chain) => {
    const hops = chain?.map(hopAddress) ?? [];
    return hops.findLast((hop) => !inNetworks(hop, trusted)) ?? hops.slice(0, 1);
  });
  // A proxy that writes one header passes the other on as the caller wrote it, and we cannot tell which is which.
  return first === second ? first : UNKNOWN;
}

function hopAddress(text: string): string {
  const hop = text.trim().replace(/^"(.*)"$/, "$1");
  const address = isIP(hop) ? hop : hop.replace(/:\w+$/, "").replace(/^\[(.*)\]$/, "$1");
  return isIP(address) ? address : UNKNOWN;
}
