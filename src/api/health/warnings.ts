// The status's warnings, in words. What several members have in common is said once.
import { formatDuration } from "../../protocol/durations.js";
import type { BrokenLinkReply, CertificateReply } from "../../protocol/replies.js";

interface Remark {
  readonly id: string;
  readonly text: string;
}

export function groupedWarnings(remarks: readonly Remark[], separator = ": "): string[] {
  const idsOf = new Map<string, string[]>();
  for (const { id, text } of remarks) idsOf.set(text, [...(idsOf.get(text) ?? []), id]);
  return Array.from(idsOf, ([text, ids]) => ids.join(", ") + separator + text);
}

export function certificateWarnings(certificates: readonly CertificateReply[], nowMs: number): string[] {
  const remarks = certificates.flatMap(({ member, setting, subject, expires_at: at, expiring }) => {
    if (!expiring) return [];
    const leftMs = Date.parse(at) - nowMs;
    const when = leftMs < 0 ? "expired" : `expires in ${formatDuration(leftMs)},`;
    return { id: member, text: `The certificate "${subject}" in ${setting} ${when} at ${at}.` };
  });
  return groupedWarnings(remarks);
}

/** `heard` are the members whose own broken links are known. */
export function linkWarnings(links: readonly BrokenLinkReply[], heard: ReadonlySet<string>): string[] {
  const remarks = links.map(({ from, to, detail, open }) => {
    const isOneWay = heard.has(to) && !links.some((back) => back.from === to && back.to === from);
    const trouble = open ? `will lose ${to} when the present connection ends` : `cannot reach ${to}`;
    return { id: from, text: `${trouble}${isOneWay ? ", though the other way works" : ""}: ${detail}.` };
  });
  return groupedWarnings(remarks, " ");
}
