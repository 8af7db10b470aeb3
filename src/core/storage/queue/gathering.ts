import type { Clock } from "../../ports.ts";
import { InterruptibleSleep } from "../../util/interruptible-sleep.ts";
import { yieldToIo } from "../../util/yield.ts";

/** The most that a group waits, as a share of the last sync's time. */
const SHARE_OF_SYNC = 1 / 3;
/** A group this large waits a whole sync's time. CPU is then what is short, and each sync costs some. */
const LARGE_GROUP = 200;
/** Timers are no finer than this. */
const LEAST_WAIT_MS = 0.5;
const MOST_WAIT_MS = 25;

/**
 * Holds a group back until the clients that were just acknowledged have sent their next messages. Otherwise they miss
 * this sync and wait out two, which halves the rate on a slow card.
 */
export class Gathering {
  readonly #clock: Clock;
  readonly #alarm: InterruptibleSleep;
  #expected = 0;
  #until = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#alarm = new InterruptibleSleep(clock);
  }

  /** After a sync: the group is whole at this many messages. */
  expect(messages: number, syncMs: number): void {
    this.#expected = messages;
    const share = messages >= LARGE_GROUP ? 1 : SHARE_OF_SYNC;
    this.#until = this.#clock.monotonic() + Math.min(syncMs * share, MOST_WAIT_MS);
  }

  /** For when the group cannot grow. */
  cutShort(): void {
    this.#expected = 0;
    this.#alarm.interrupt();
  }

  grew(messages: number): void {
    if (messages === this.#expected) this.#alarm.interrupt();
  }

  async wait(messages: number): Promise<void> {
    const left = this.#until - this.#clock.monotonic();
    if (messages < this.#expected && left >= LEAST_WAIT_MS) await this.#alarm.sleep(left);
    // Lets every connection that has bytes ready join too.
    await yieldToIo(this.#clock);
  }
}
