// What Raft itself requires of names. They end up in logs, so they hold no control characters.

export const MAX_NAME_LENGTH = 300;

export function isMemberId(text: string): boolean {
  return text.length <= MAX_NAME_LENGTH && /^\P{C}+$/u.test(text);
}

export function parseAddress(address: string): { host: string; port: number } | undefined {
  const [, bracketed, plain, port] = /^(?:\[([\w:.%]+)\]|([\w.-]+)):(\d{1,5})$/.exec(address) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || address.length > MAX_NAME_LENGTH || Number(port) > 65535) return undefined;
  return { host, port: Number(port) };
}

export function isAddress(text: string): boolean {
  return (parseAddress(text)?.port ?? 0) > 0;
}
