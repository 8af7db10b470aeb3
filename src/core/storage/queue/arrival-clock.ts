import type { Clock } from "../../ports.ts";

/** A larger change between the wall clock and the monotonic one is a step, not drift. */
const STEP_MS = 2000;
/** A lead below this shrinks from the start. A larger one may mean that the machine booted with an old time. */
const SMALL_LEAD_MS = 60_000;
/** A clock that is set back by more than this was far in the future. Arrival time then goes back with it. */
const MAX_LEAD_MS = 30 * 86_400_000;

/** How arrival time relates to the monotonic clock during one boot. */
export interface ClockOffset {
  readonly offset: number;
  /** Someone has set the wall clock since the boot, so it is probably right. */
  readonly wasSet: boolean;
}

/** The wall clock, but never running backwards. While it is ahead, it runs at half speed until the two agree. */
export class ArrivalClock {
  readonly #clock: Clock;
  readonly #onStep: (change: number) => void;
  #offset: number;
  #wallOffset: number;
  #wasSet: boolean;
  #lastRead: number;
  /** Hundreds of messages can arrive in one millisecond, and the time is worked out for the first. */
  #lastWall: number | undefined;
  #time = 0;

  /** Each time the wall clock is set, `onStep` is told how far the arrival time moved. */
  constructor(clock: Clock, earlierInBoot: ClockOffset | undefined, onStep: (change: number) => void) {
    this.#clock = clock;
    this.#onStep = onStep;
    this.#wallOffset = clock.now() - clock.monotonic();
    this.#lastRead = clock.monotonic();
    this.#offset = earlierInBoot?.offset ?? this.#wallOffset;
    this.#wasSet = earlierInBoot?.wasSet ?? false;
  }

  get clockOffset(): ClockOffset {
    return { offset: this.#offset, wasSet: this.#wasSet };
  }

  /** How far it is ahead of the wall clock. */
  get lead(): number {
    return this.#offset - this.#wallOffset;
  }

  /** Continues after the latest time that an earlier run gave to a message. */
  resumeAfter(latest: number): void {
    const trusted = this.#wasSet || this.lead < SMALL_LEAD_MS;
    this.#offset = Math.max(trusted ? this.#wallOffset : this.#offset, latest + 1 - this.#lastRead);
    this.#lastWall = undefined;
  }

  /** Whole milliseconds since the epoch. */
  now(): number {
    const wall = this.#clock.now();
    if (wall !== this.#lastWall) this.#time = this.#compute(wall);
    this.#lastWall = wall;
    return this.#time;
  }

  #compute(wall: number): number {
    // Read after the wall clock, so that a pause between the two readings cannot look like a step forward.
    const monotonic = this.#clock.monotonic();
    const wallOffset = wall - monotonic;
    const lead = this.#offset - wallOffset;
    const stepped = lead < -STEP_MS || Math.abs(wallOffset - this.#wallOffset) > STEP_MS;
    const elapsed = monotonic - this.#lastRead;
    this.#wallOffset = wallOffset;
    this.#lastRead = monotonic;
    if (stepped) {
      const change = lead < 0 || lead > MAX_LEAD_MS ? -lead : 0;
      this.#offset += change;
      this.#wasSet = true;
      this.#onStep(Math.round(change));
    } else if (lead <= 0 || this.#wasSet || lead < SMALL_LEAD_MS) {
      this.#offset = Math.max(wallOffset, this.#offset - elapsed / 2);
    }
    return this.#offset === wallOffset ? wall : Math.floor(monotonic + this.#offset);
  }
}
