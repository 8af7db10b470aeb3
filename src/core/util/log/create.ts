import type { Clock } from "../../ports.ts";
import type { Logger, LogLevel } from "./logger.ts";
import { printable } from "./printable.ts";

const RANKS: Readonly<Record<LogLevel, number>> = { debug: 0, info: 1, warn: 2, error: 3 };
const MAX_TEXT = 2000;
const SUMMARY_MS = 60_000;
/** Further kinds share one count. */
const MAX_KINDS = 200;

export interface LogOptions {
  readonly gateway_log_level: LogLevel;
  readonly gateway_log_format: "plain" | "json";
}

/** Takes one line, without its end. */
export type WriteLine = (line: string, level: LogLevel) => void;

/** Keeps both ends, since the remedy comes last. */
function shorten(text: string): string {
  return text.length <= MAX_TEXT
    ? text
    : `${text.slice(0, MAX_TEXT / 2)} … ${text.slice(-MAX_TEXT / 2)}`.toWellFormed();
}

export function createLogger(settings: LogOptions, clock: Clock, write: WriteLine): Logger {
  const isShown = (level: LogLevel): boolean => RANKS[level] >= RANKS[settings.gateway_log_level];
  const log = (level: LogLevel, text: string): void => {
    if (!isShown(level)) return;
    const time = new Date(clock.now()).toISOString();
    const message = printable(shorten(text));
    const isJson = settings.gateway_log_format === "json";
    write(
      isJson ? JSON.stringify({ time, level, message }) : `${time} ${level.toUpperCase().padEnd(5)} ${message}`,
      level,
    );
  };

  const repeats = new Map<string, { count: number; level: LogLevel; text: string }>();
  const summarise = (kind: string): void => {
    const repeat = repeats.get(kind);
    if (!repeat?.count) return void repeats.delete(kind);
    log(repeat.level, `${repeat.count} more like this in the last minute: ${repeat.text}`);
    repeat.count = 0;
    clock.after(SUMMARY_MS, () => summarise(kind));
  };

  return {
    debug: (text) => log("debug", text),
    info: (text) => log("info", text),
    warn: (text) => log("warn", text),
    error: (text) => log("error", text),
    repeated(level, wanted, text) {
      if (!isShown(level)) return;
      const kind = repeats.size < MAX_KINDS || repeats.has(wanted) ? wanted : "";
      const repeat = repeats.get(kind);
      repeats.set(kind, { count: repeat ? repeat.count + 1 : 0, level, text });
      if (repeat) return;
      log(level, text);
      clock.after(SUMMARY_MS, () => summarise(kind));
    },
  };
}
