export type LogLevel = "debug" | "info" | "warn" | "error";

/** Text may hold anything that a device sent: the logger escapes control characters and bounds the length. */
export interface Logger {
  debug(text: string): void;
  info(text: string): void;
  warn(text: string): void;
  error(text: string): void;
  /** For what can happen once a message or connection: logs the first, then one count a minute for each `kind`. */
  repeated(level: LogLevel, kind: string, text: string): void;
}
