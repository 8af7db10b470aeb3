import type { Cancel, Clock } from "../ports.ts";

/** A check visits every connection and session, so deadlines that are close together share one check. */
const MIN_GAP_MS = 500;

export const NEVER = Number.POSITIVE_INFINITY;

/** The broker's one timer. `check` acts on the deadlines that have passed, and returns the next one. */
export class DeadlineTimer {
  readonly #clock: Clock;
  readonly #check: (now: number) => number;
  #due = NEVER;
  #notBefore = 0;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, check: (now: number) => number) {
    this.#clock = clock;
    this.#check = check;
  }

  /** Asks for a check at this monotonic time, or soon after. */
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
    this.wakeAt(this.#check(now));
  }
}

/** A deadline that is valid after a reboot: when it was saved, and the milliseconds then left. Null is never. */
export type SavedDeadline = readonly [savedAt: number, left: number] | null;

export function saveDeadline(clock: Clock, deadline: number): SavedDeadline {
  return deadline === NEVER ? null : [clock.now(), Math.round(deadline - clock.monotonic())];
}

/** A clock that has gone back, as on a board with no battery, adds no time. */
export function restoreDeadline(clock: Clock, saved: SavedDeadline): number {
  if (!saved) return NEVER;
  const [savedAt, left] = saved;
  return clock.monotonic() + left - Math.max(0, clock.now() - savedAt);
}
