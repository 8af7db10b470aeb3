const LEAST_BATCH_BYTES = 256;
const FIRST_BATCH_BYTES = 32 * 1024;
/** A larger batch is little faster, and holds more memory. */
const MOST_BATCH_BYTES = 768 * 1024;
/** A batch's memory goes with its values and devices, as its size on the wire does. Dense payloads reach this first. */
const AIMED_WIRE_BYTES = 256 * 1024;
/** A batch should finish well within the timeout, and within the time between two drops of a bad link. */
const QUICK_MS = 1000;
const SLOW_MS = 4000;
/** Writes that are not full start this far apart, so that a steady trickle travels in batches. */
const GATHER_MS = 50;

/** How large the next batch may be, in payload bytes, and when it may start. */
export class Pace {
  readonly #bytesPerSecond: number;
  readonly #mostBytes: number;
  #batchBytes: number;
  #nextWriteAt = 0;

  /** 0 is no limit. */
  constructor(bytesPerSecond: number) {
    this.#bytesPerSecond = bytesPerSecond || Number.POSITIVE_INFINITY;
    this.#mostBytes = Math.max(LEAST_BATCH_BYTES, Math.min(MOST_BATCH_BYTES, this.#bytesPerSecond));
    this.#batchBytes = Math.min(FIRST_BATCH_BYTES, this.#mostBytes);
  }

  get batchBytes(): number {
    return this.#batchBytes;
  }

  /** On the monotonic clock. */
  get nextWriteAt(): number {
    return this.#nextWriteAt;
  }

  /** `full` says that more was waiting than the batch could take. */
  wrote(startedAt: number, endedAt: number, wireBytes: number, full: boolean): void {
    const elapsed = endedAt - startedAt;
    // Half a step towards the aim, since the next batch has been read already and a whole one would overshoot.
    const towardsAim = Math.sqrt(AIMED_WIRE_BYTES / Math.max(1, wireBytes));
    if (elapsed > SLOW_MS) this.#scale(1 / 2);
    else if (full) this.#scale(Math.min(towardsAim, elapsed < QUICK_MS ? 2 : 1));
    this.#nextWriteAt = startedAt + Math.max(full ? 0 : GATHER_MS, (wireBytes / this.#bytesPerSecond) * 1000);
  }

  waitUntil(time: number): void {
    this.#nextWriteAt = Math.max(this.#nextWriteAt, time);
  }

  failed(): void {
    this.#scale(1 / 4);
  }

  #scale(factor: number): void {
    this.#batchBytes = Math.max(LEAST_BATCH_BYTES, Math.min(this.#mostBytes, Math.round(this.#batchBytes * factor)));
  }
}
