import { fstatSync } from "node:fs";
import process from "node:process";
import type { WriteLine } from "../core/util/log/create.ts";
import type { LogLevel } from "../core/util/log/logger.ts";

const SYSLOG_PRIORITIES: Readonly<Record<LogLevel, number>> = { debug: 7, info: 6, warn: 4, error: 3 };
/** If the log's reader stalls, further lines are dropped so that memory stays bounded. */
const MAX_UNWRITTEN_BYTES = 2 ** 20;

function isJournal(fd: number): boolean {
  if (!process.env.JOURNAL_STREAM) return false;
  const { dev, ino } = fstatSync(fd);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

/** systemd's journal gets each line's priority, which makes `journalctl -p warning` work. */
export function lineWriter(output: typeof process.stdout | typeof process.stderr): WriteLine {
  const journal = isJournal(output.fd);
  return (line, level) => {
    if (output.writableLength > MAX_UNWRITTEN_BYTES) return;
    output.write(journal ? `<${SYSLOG_PRIORITIES[level]}>${line}\n` : `${line}\n`);
  };
}
