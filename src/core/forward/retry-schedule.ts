import type { Runtime } from "../ports.ts";
import { backoff } from "../util/backoff.ts";
import type { Hold, Holds } from "./holds.ts";

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 30_000;

/** When each hold is tried again. */
export class RetrySchedule {
  readonly #runtime: Runtime;
  readonly #holds: Holds;
  readonly #entries = new WeakMap<Hold, { failures: number; dueAt: number }>();

  constructor(runtime: Runtime, holds: Holds) {
    this.#runtime = runtime;
    this.#holds = holds;
  }

  /** On the monotonic clock; Infinity with nothing held. */
  nextDueAt(): number {
    return Math.min(...this.#holds.all.map((hold) => this.#entry(hold).dueAt));
  }

  due(): Hold[] {
    const now = this.#runtime.clock.monotonic();
    return this.#holds.all.filter((hold) => this.#entry(hold).dueAt <= now);
  }

  isFailing(hold: Hold): boolean {
    return this.#entry(hold).failures > 0;
  }

  tried(hold: Hold, stuck: boolean): void {
    this.#entries.set(hold, this.#after(stuck ? this.#entry(hold).failures + 1 : 0));
  }

  #entry(hold: Hold): { failures: number; dueAt: number } {
    const entry = this.#entries.get(hold) ?? this.#after(1);
    this.#entries.set(hold, entry);
    return entry;
  }

  #after(failures: number): { failures: number; dueAt: number } {
    const { clock, crypto } = this.#runtime;
    const delay = failures === 0 ? 0 : backoff(failures, FIRST_RETRY_MS, LONGEST_RETRY_MS, crypto);
    return { failures, dueAt: clock.monotonic() + delay };
  }
}
