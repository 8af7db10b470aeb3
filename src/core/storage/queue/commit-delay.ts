import type { Clock } from "../../ports.ts";
import { InterruptibleSleep } from "../../util/interruptible-sleep.ts";
import { yieldToIo } from "../../util/yield.ts";

/** The longest that a group waits, as a share of the last sync's time. */
const SHARE_OF_SYNC = 1 / 3;
/** A group this large waits as long as a whole sync. Under such load CPU is the limit, and fewer syncs save CPU. */
const LARGE_GROUP = 200;
/** Timers are no finer than this. */
const MIN_WAIT_MS = 0.5;
const MAX_WAIT_MS = 25;

/**
 * Delays a commit until the clients that were just acknowledged have sent their next messages. Otherwise they miss
 * this sync and wait for two, which halves the rate on a slow card.
 */
export class CommitDelay {
  readonly #clock: Clock;
  readonly #sleep: InterruptibleSleep;
  #expected = 0;
  #until = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#sleep = new InterruptibleSleep(clock);
  }

  /** Called after a sync, with the number of messages that the next group should wait for. */
  expect(messages: number, syncMs: number): void {
    this.#expected = messages;
    const share = messages >= LARGE_GROUP ? 1 : SHARE_OF_SYNC;
    this.#until = this.#clock.monotonic() + Math.min(syncMs * share, MAX_WAIT_MS);
  }

  /** Ends the wait, because the group has no room to grow. */
  cutShort(): void {
    this.#expected = 0;
    this.#sleep.interrupt();
  }

  grew(messages: number): void {
    if (messages === this.#expected) this.#sleep.interrupt();
  }

  async wait(messages: number): Promise<void> {
    const left = this.#until - this.#clock.monotonic();
    if (messages < this.#expected && left >= MIN_WAIT_MS) await this.#sleep.sleep(left);
    // Lets every connection that has bytes ready join too.
    await yieldToIo(this.#clock);
  }
}
