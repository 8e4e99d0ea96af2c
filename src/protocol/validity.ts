// Whatever is out of date may instead be judged by a wrong clock, so each message gives the times on both sides.

export function timeText(ms: number): string {
  const date = new Date(ms);
  return Number.isNaN(date.getTime()) ? "no real time" : date.toISOString().replace(/\.\d+/, "");
}

export interface Validity {
  readonly validFrom: string;
  readonly validTo: string;
}

/** A clause to follow a certificate's name, or undefined if it is in date. `leewayMs` lets it start a little ahead. */
export function datesProblem(dates: Validity, clock = "this machine's clock", leewayMs = 0): string | undefined {
  const [from, to, now] = [Date.parse(dates.validFrom), Date.parse(dates.validTo), Date.now()];
  const problem = now > to ? "has expired" : now + leewayMs < from ? "is not valid yet" : undefined;
  return (
    problem && `${problem}: it is valid from ${timeText(from)} to ${timeText(to)}, and ${clock} says ${timeText(now)}`
  );
}
