import { type MemoryOptions, sizeFor } from "../util/memory.ts";

const MIN_BATCH_BYTES = 256;
const FIRST_BATCH_BYTES = 32 * 1024;
/** A larger batch is little faster, and takes more memory. */
const MAX_BATCH_BYTES = { usual: 768 * 1024, lowMemory: 144 * 1024 };
/** The bytes sent are a better measure of a batch's memory than its payloads. Dense payloads reach this limit first. */
const TARGET_SENT_BYTES = { usual: 256 * 1024, lowMemory: 48 * 1024 };
/** Each tablet takes about 2 KB of memory, however few rows it has. */
const TARGET_TABLETS = { usual: 1000, lowMemory: 250 };
/** A batch should finish well within the timeout, and within the time between two drops of a bad link. */
const QUICK_MS = 1000;
const SLOW_MS = 4000;
/** Writes that are not full start this far apart, so that messages which arrive one by one are sent in batches. */
const GATHER_MS = 50;

/** How large the next batch may be, in payload bytes, and when it may start. */
export class Pace {
  readonly #bytesPerSecond: number;
  readonly #maxBytes: number;
  readonly #targetSentBytes: number;
  readonly #targetTablets: number;
  #batchBytes: number;
  #nextWriteAt = 0;

  /** A rate of 0 means no limit. */
  constructor(bytesPerSecond: number, memory?: MemoryOptions) {
    this.#bytesPerSecond = bytesPerSecond || Number.POSITIVE_INFINITY;
    this.#maxBytes = Math.max(MIN_BATCH_BYTES, Math.min(sizeFor(memory, MAX_BATCH_BYTES), this.#bytesPerSecond));
    this.#targetSentBytes = sizeFor(memory, TARGET_SENT_BYTES);
    this.#targetTablets = sizeFor(memory, TARGET_TABLETS);
    this.#batchBytes = Math.min(FIRST_BATCH_BYTES, this.#maxBytes);
  }

  get batchBytes(): number {
    return this.#batchBytes;
  }

  /** On the monotonic clock. */
  get nextWriteAt(): number {
    return this.#nextWriteAt;
  }

  /** `full` says that more was waiting than the batch could take. */
  wrote(startedAt: number, endedAt: number, sentBytes: number, full: boolean, tablets = 1): void {
    const elapsed = endedAt - startedAt;
    // Only half a step: the next batch has already been read at the old size, so a whole step would overshoot.
    const towardsTarget = Math.sqrt(
      Math.min(this.#targetSentBytes / Math.max(1, sentBytes), this.#targetTablets / tablets),
    );
    if (elapsed > SLOW_MS) this.#scale(1 / 2);
    else if (full) this.#scale(Math.min(towardsTarget, elapsed < QUICK_MS ? 2 : 1));
    this.#nextWriteAt = startedAt + Math.max(full ? 0 : GATHER_MS, (sentBytes / this.#bytesPerSecond) * 1000);
  }

  waitUntil(time: number): void {
    this.#nextWriteAt = Math.max(this.#nextWriteAt, time);
  }

  failed(): void {
    this.#scale(1 / 4);
  }

  #scale(factor: number): void {
    this.#batchBytes = Math.max(MIN_BATCH_BYTES, Math.min(this.#maxBytes, Math.round(this.#batchBytes * factor)));
  }
}
