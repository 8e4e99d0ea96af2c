import { isIP, isIPv4 } from "node:net";
import ipaddr from "ipaddr.js";

export interface HostPort {
  readonly host: string;
  readonly port: number;
}

const HOST_PORT = /^(?:\[([^\]]+)\]|([\w.-]*)):(\d{1,5})$/;

/** Reads `host:port`, `[::1]:port`, `:port` (every interface) or a bare port (loopback). */
export function parseHostPort(text: string): HostPort | undefined {
  const [, ipv6, host, port] = HOST_PORT.exec(/^\d+$/.test(text) ? `127.0.0.1:${text}` : text) ?? [];
  if (port === undefined || Number(port) > 65_535 || (ipv6 !== undefined && isIP(ipv6) !== 6)) return undefined;
  return { host: ipv6 ?? (host || "0.0.0.0"), port: Number(port) };
}

export function formatHostPort({ host, port }: HostPort): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isLoopback(host: string): boolean {
  if (isIPv4(host)) return host.startsWith("127.");
  return isIP(host) ? ipaddr.process(host).range() === "loopback" : host.toLowerCase() === "localhost";
}

export function isEveryInterface(host: string): boolean {
  return isIP(host) !== 0 && ipaddr.process(host).range() === "unspecified";
}

/** An address that others can dial. */
export function parseDialable(text: string): string | undefined {
  const address = text.includes(":") ? parseHostPort(text) : undefined;
  return address && address.port > 0 && !isEveryInterface(address.host) ? formatHostPort(address) : undefined;
}

export type Subnet = readonly [base: ipaddr.IPv4 | ipaddr.IPv6, bits: number];

/** Reads an address or a CIDR range. Old shorthands such as `10.1` are refused: they rarely mean what they seem to. */
export function parseNetwork(text: string): Subnet | undefined {
  const [, host = "", prefix] = /^\[?([^/\]]+)\]?(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const family = isIP(host);
  if (family === 0 || !ipaddr.isValid(host)) return undefined;
  const width = family === 4 ? 32 : 128;
  const bits = prefix === undefined ? width : Number(prefix);
  if (bits > width) return undefined;
  const base = ipaddr.process(host);
  if (family === 4 || base.kind() === "ipv6") return [base, bits];
  return bits >= 96 ? [base, bits - 96] : undefined;
}

export function inNetworks(address: string, networks: readonly Subnet[]): boolean {
  if (networks.length === 0 || !isIP(address) || !ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  return networks.some(([base, bits]) => base.kind() === parsed.kind() && parsed.match(base, bits));
}

/** A socket that takes both families shows an IPv4 caller as `::ffff:10.0.0.1`. */
export function plainAddress(address: string): string {
  return address.startsWith("::ffff:") && address.includes(".") ? address.slice(7) : address;
}
