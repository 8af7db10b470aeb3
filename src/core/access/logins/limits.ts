/** Limits on the work that logins cause. */
import type { Clock } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";

const BURST = 4;
const MAX_KEYS = 10_000;

/** Too many tasks are waiting already. */
export class BusyError extends Error {
  override name = "BusyError";
}

/** Runs a few tasks at a time, the cheapest first, and lets a bounded number wait. */
export class TaskPool {
  readonly #maxWaiting: number;
  readonly #waiting: { readonly cost: number; start(): void }[] = [];
  #free: number;

  constructor(atOnce: number, maxWaiting: number) {
    this.#free = atOnce;
    this.#maxWaiting = maxWaiting;
  }

  /** Throws BusyError. */
  async run<T>(task: () => Promise<T>, cost = 0): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await this.#wait(cost);
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next.start();
      else this.#free++;
    }
  }

  #wait(cost: number): Promise<void> {
    if (this.#waiting.length >= this.#maxWaiting) throw new BusyError("too many logins are waiting to be checked");
    const place = this.#waiting.findLastIndex((other) => other.cost <= cost) + 1;
    return new Promise((start) => this.#waiting.splice(place, 0, { cost, start }));
  }
}

/** Lets callers who ask the same question at the same time share one answer. */
export class SharedCalls<T> {
  readonly #running = new Map<string, Promise<T>>();

  has(key: string): boolean {
    return this.#running.has(key);
  }

  share(key: string, start: () => Promise<T>): Promise<T> {
    const running = this.#running.get(key) ?? start().finally(() => this.#running.delete(key));
    this.#running.set(key, running);
    return running;
  }
}

/** Saves traffic on a metered uplink: the same question may be asked a few times in a row, and then once an interval. */
export class RateLimiter {
  readonly #clock: Clock;
  readonly #interval: number;
  readonly #refilledAt = new BoundedMap<string, number>(MAX_KEYS);

  constructor(clock: Clock, interval: number) {
    this.#clock = clock;
    this.#interval = interval;
  }

  /** Whether the question may be asked now. If so, it is counted. */
  allows(key: string): boolean {
    const now = this.#clock.monotonic();
    const refilledAt = Math.max(now, this.#refilledAt.get(key) ?? now) + this.#interval;
    if (refilledAt - now > BURST * this.#interval) return false;
    this.#refilledAt.set(key, refilledAt);
    return true;
  }

  clear(): void {
    this.#refilledAt.clear();
  }
}
