import { readFileSync } from "node:fs";
import { uptime } from "node:os";
import type { Cancel, Clock } from "../core/ports.ts";

/** setTimeout fires at once when given more than this, which is under 25 days. */
const MAX_TIMEOUT = 2 ** 31 - 1;

function after(milliseconds: number, run: () => void): Cancel {
  let timer: ReturnType<typeof setTimeout>;
  const wait = (left: number): void => {
    timer =
      left > MAX_TIMEOUT
        ? setTimeout(() => wait(left - MAX_TIMEOUT), MAX_TIMEOUT)
        : setTimeout(run, Math.max(0, Math.ceil(left)));
  };
  wait(milliseconds);
  return () => clearTimeout(timer);
}

function readBoot(): { id: string; secondsAgo: number } {
  try {
    return {
      id: readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim(),
      secondsAgo: Number.parseFloat(readFileSync("/proc/uptime", "utf8")),
    };
  } catch {
    // Without /proc each run counts as a new boot, so that no time is corrected with another boot's clock.
    return { id: crypto.randomUUID(), secondsAgo: uptime() };
  }
}

export function systemClock(): Clock {
  const boot = readBoot();
  const startedAt = boot.secondsAgo * 1000 - performance.now();
  return {
    now: () => Date.now(),
    monotonic: () => startedAt + performance.now(),
    bootId: boot.id,
    after,
    soon: (run) => void setImmediate(run),
  };
}

/** A clock whose timers can all be ended, so that none keeps a host program alive after its gateway has stopped. */
export function scopedClock(clock: Clock): Clock & { close(): void } {
  const pending = new Set<Cancel>();
  let isClosed = false;
  return {
    ...clock,
    after(milliseconds, run) {
      if (isClosed) return () => undefined;
      const cancelTimer = clock.after(milliseconds, () => {
        pending.delete(cancel);
        run();
      });
      const cancel = (): void => {
        pending.delete(cancel);
        cancelTimer();
      };
      pending.add(cancel);
      return cancel;
    },
    close() {
      isClosed = true;
      for (const cancel of pending) cancel();
    },
  };
}
