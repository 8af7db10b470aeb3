import type { Cancel, Clock } from "../ports.ts";

/** A sweep visits every connection and session, so deadlines that are close together share one. */
const MIN_GAP_MS = 500;

export const NEVER = Number.POSITIVE_INFINITY;

/** The broker's one timer. `sweep` acts on the deadlines that have passed, and returns the next one. */
export class Sweeper {
  readonly #clock: Clock;
  readonly #sweep: (now: number) => number;
  #due = NEVER;
  #notBefore = 0;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, sweep: (now: number) => number) {
    this.#clock = clock;
    this.#sweep = sweep;
  }

  /** Asks for a sweep at this monotonic time, or soon after. */
  wakeAt(deadline: number): void {
    const due = Math.max(deadline, this.#notBefore);
    if (due >= this.#due) return;
    this.#cancel?.();
    this.#due = due;
    this.#cancel = this.#clock.after(Math.max(0, Math.ceil(due - this.#clock.monotonic())), () => this.#run());
  }

  stop(): void {
    this.#cancel?.();
    this.#notBefore = NEVER;
  }

  #run(): void {
    const now = this.#clock.monotonic();
    this.#due = NEVER;
    this.#notBefore = now + MIN_GAP_MS;
    this.wakeAt(this.#sweep(now));
  }
}
