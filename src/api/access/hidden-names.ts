// A grant or a waiter lists every lock of its acquire, and a caller's policy may cover only some of them.
import { type CleatError, type Refusal, toError, toRefusal } from "../../protocol/errors.js";
import type { Holder, JobPage, LockDetail, Waiter } from "../../protocol/replies.js";
import type { ReplyBatch } from "../../protocol/stream.js";

type MayKnow = (name: string) => boolean;

function hide<Ticket extends Holder | Waiter>(ticket: Ticket, mayKnow: MayKnow): Ticket {
  return ticket.names.length > 1 ? { ...ticket, names: ticket.names.filter(mayKnow) } : ticket;
}

export function hideInReply<Reply>(reply: Reply, mayKnow: MayKnow): Reply {
  const { holder, holders, waiters, jobs } = reply as Partial<LockDetail & JobPage> & { holder?: Holder | null };
  if (jobs)
    return { ...reply, jobs: jobs.map((job) => ({ ...job, running: job.running && hide(job.running, mayKnow) })) };
  if (holder) return { ...reply, holder: hide(holder, mayKnow) };
  if (!holders || !waiters) return reply;
  return {
    ...reply,
    holders: holders.map((ticket) => hide(ticket, mayKnow)),
    waiters: waiters.map((ticket) => hide(ticket, mayKnow)),
  };
}

function hideInRefusal(refusal: Refusal, mayKnow: MayKnow): Refusal {
  return refusal.holders ? { ...refusal, holders: refusal.holders.map((holder) => hide(holder, mayKnow)) } : refusal;
}

export function hideInError(error: CleatError, mayKnow: MayKnow): CleatError {
  return error.holders.length > 0 ? toError(hideInRefusal(toRefusal(error), mayKnow)) : error;
}

export function hideInBatch(batch: ReplyBatch, mayKnow: MayKnow): ReplyBatch {
  return {
    ...batch,
    answers: batch.answers.map((answer) =>
      answer.error
        ? { ...answer, error: hideInRefusal(answer.error, mayKnow) }
        : { ...answer, reply: hideInReply(answer.reply, mayKnow) },
    ),
    notices: batch.notices.map((notice) =>
      notice.ended ? { ...notice, ended: hideInRefusal(notice.ended, mayKnow) } : notice,
    ),
  };
}
