/** A time in whole seconds, as a small integer, which V8 stores in the field itself instead of in a 16-byte box. */
export function toSeconds(time: number): number {
  const seconds = Math.floor(time / 1000);
  return Math.abs(seconds) < 2 ** 31 ? seconds | 0 : seconds;
}
