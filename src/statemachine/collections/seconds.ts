/** A time in whole seconds, in the form that V8 holds in a field itself rather than in a box of 16 bytes. */
export function toSeconds(time: number): number {
  const seconds = Math.floor(time / 1000);
  return Math.abs(seconds) < 2 ** 31 ? seconds | 0 : seconds;
}
