type LogFunction = (fields: Record<string, unknown>, message: string) => void;

/** `console` and a pino logger both fit. A level that is left out is not logged. */
export interface Logger {
  debug?: LogFunction;
  info?: LogFunction;
  warn?: LogFunction;
  error?: LogFunction;
}
