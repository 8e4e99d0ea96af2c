const NUMBER = new Intl.NumberFormat("en");
const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

export function formatCount(count: number): string {
  return NUMBER.format(count);
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

/** In its two largest units, to the second. */
export function formatDuration(durationMs: number): string {
  const seconds = Math.max(0, Math.floor(durationMs / 1000));
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  if (hours > 0) return `${hours}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

/** For a span that the cluster measured, which is exact. */
export function formatSpan(spanMs: number): string {
  if (spanMs < 1000) return `${Math.round(spanMs)}ms`;
  return spanMs < 10_000 ? `${Math.floor(spanMs / 100) / 10}s` : formatDuration(spanMs);
}

export function formatAge(time: string, nowMs: number): string {
  return formatDuration(nowMs - Date.parse(time));
}

export function formatAgo(time: string, nowMs: number): string {
  return `${formatAge(time, nowMs)} ago`;
}

/** In the viewer's time zone, with the day unless it is today. */
export function formatTime(timeMs: number, nowMs: number): string {
  const isToday = new Date(timeMs).toDateString() === new Date(nowMs).toDateString();
  return isToday ? TIME.format(timeMs) : `${DAY.format(timeMs)}, ${TIME.format(timeMs)}`;
}

export function formatSize(bytes: number): string {
  const power = Math.min(3, Math.max(1, Math.floor(Math.log2(bytes) / 10)));
  return `${NUMBER.format(Math.round((10 * bytes) / 1024 ** power) / 10)} ${["KiB", "MiB", "GiB"][power - 1]}`;
}
