type Log = (fields: Record<string, unknown>, message: string) => void;

/** `console` and a pino logger both fit. A level that is left out is not logged. */
export interface Logger {
  debug?: Log;
  info?: Log;
  warn?: Log;
  error?: Log;
}
