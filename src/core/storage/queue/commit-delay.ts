import type { Clock } from "../../ports.ts";
import { InterruptibleSleep } from "../../util/interruptible-sleep.ts";
import { yieldToIo } from "../../util/yield.ts";

/** The longest that a group waits, as a share of the last sync's time. */
const SHARE_OF_SYNC = 1 / 3;
/**
 * A group this large waits as long as a whole sync, or as long as it takes to read its messages. Under such load CPU is
 * the limit, and fewer syncs save CPU.
 */
const LARGE_GROUP = 200;
const READ_MS_PER_MESSAGE = 0.004;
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
  #isCutShort = false;
  #gathering: { readonly promise: Promise<void>; resolve(): void } | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#sleep = new InterruptibleSleep(clock);
  }

  /** Called after a sync, with the number of messages that the next group should wait for. */
  expect(messages: number, syncMs: number): void {
    this.#expected = this.#isCutShort ? 0 : messages;
    const waitMs = messages >= LARGE_GROUP ? Math.max(syncMs, messages * READ_MS_PER_MESSAGE) : syncMs * SHARE_OF_SYNC;
    this.#until = this.#clock.monotonic() + Math.min(waitMs, MAX_WAIT_MS);
  }

  /** Ends the wait, or leaves out the next one, because the group cannot grow. */
  cutShort(): void {
    this.#expected = 0;
    this.#isCutShort = true;
    this.#sleep.interrupt();
  }

  grew(messages: number): void {
    if (messages === this.#expected) this.#sleep.interrupt();
  }

  /** To be called when a sync begins. */
  endGathering(): void {
    this.#until = 0;
    this.#gathering?.resolve();
    this.#gathering = undefined;
  }

  /** While a large group is being gathered, this resolves when its sync has begun, or should have begun. */
  nextSync(): Promise<void> | undefined {
    const left = this.#until - this.#clock.monotonic();
    if (this.#expected < LARGE_GROUP || left <= 0) return undefined;
    if (!this.#gathering) {
      const gathering = Promise.withResolvers<void>();
      const cancel = this.#clock.after(left, () => this.endGathering());
      this.#gathering = { promise: gathering.promise.then(cancel), resolve: gathering.resolve };
    }
    return this.#gathering.promise;
  }

  async wait(messages: number): Promise<void> {
    const left = this.#until - this.#clock.monotonic();
    if (messages < this.#expected && left >= MIN_WAIT_MS) await this.#sleep.sleep(left);
    // Lets every connection that has bytes ready join too.
    await yieldToIo(this.#clock);
    this.#isCutShort = false;
  }
}
