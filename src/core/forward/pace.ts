import { type MemoryOptions, sizeFor } from "../util/memory.ts";

const MIN_BATCH_BYTES = 256;
const FIRST_BATCH_BYTES = 32 * 1024;
/** A larger batch is little faster, and takes more memory. */
const MAX_BATCH_BYTES = { usual: 768 * 1024, lowMemory: 144 * 1024 };
/** Packed rows take little memory, but a text among them may keep its whole payload in memory. */
const MAX_PACKED_BYTES = { usual: 8 * 2 ** 20, lowMemory: 4 * 2 ** 20 };
/** The bytes sent are a better measure of a batch's memory than its payloads. Dense payloads reach this limit first. */
const TARGET_SENT_BYTES = { usual: 256 * 1024, lowMemory: 48 * 1024 };
/** Each tablet takes about 2 KB of memory, however few rows it has. */
const TARGET_TABLETS = { usual: 1000, lowMemory: 250 };
/** A batch should finish well within the timeout, and within the time between two drops of a bad link. */
const QUICK_MS = 1000;
const SLOW_MS = 4000;
/** Writes that are not full start this far apart, so that messages which arrive one by one are sent in batches. */
const GATHER_MS = 50;
/** Each tablet takes time in the gateway and in IoTDB, so the rows of many devices are gathered for longer. */
const GATHER_MS_PER_TABLET = 0.05;
const MAX_GATHER_MS = 500;
/** This many small messages make full tablets. */
const ENOUGH_MESSAGES = 11_000;
const ENOUGH_MESSAGES_PER_TABLET = 8;

/** The packed rows that a batch sent before its other rows. */
export interface PackedPart {
  readonly bytes: number;
  readonly tablets: number;
}

/** How large the next batch may be, in payload bytes, and when it may start. */
export class Pace {
  readonly #bytesPerSecond: number;
  readonly #targetSentBytes: number;
  readonly #targetTablets: number;
  readonly #batch: BatchSize;
  readonly #packed: BatchSize;
  /** When the link may be used again, and when the gathering of messages ends. */
  #linkFreeAt = 0;
  #gatheredAt = 0;
  /** When the gathering ends at the latest. */
  #gatherLimit = 0;
  #enoughMessages = ENOUGH_MESSAGES;

  /** A rate of 0 means no limit. */
  constructor(bytesPerSecond: number, memory?: MemoryOptions) {
    this.#bytesPerSecond = bytesPerSecond || Number.POSITIVE_INFINITY;
    this.#targetSentBytes = sizeFor(memory, TARGET_SENT_BYTES);
    this.#targetTablets = sizeFor(memory, TARGET_TABLETS);
    this.#batch = new BatchSize(Math.min(sizeFor(memory, MAX_BATCH_BYTES), this.#bytesPerSecond));
    this.#packed = new BatchSize(Math.min(sizeFor(memory, MAX_PACKED_BYTES), this.#bytesPerSecond));
  }

  /** For the messages of a batch that stay in memory as objects. */
  get batchBytes(): number {
    return this.#batch.bytes;
  }

  /** For a whole batch, with its packed rows. */
  get packedBatchBytes(): number {
    return this.#packed.bytes;
  }

  /** On the monotonic clock. */
  get nextWriteAt(): number {
    return Math.max(this.#linkFreeAt, this.#gatheredAt);
  }

  /** A long gathering goes on only while messages keep arriving. */
  noteArrival(now: number): void {
    if (this.#gatheredAt < this.#gatherLimit) this.#gatheredAt = Math.min(this.#gatherLimit, now + GATHER_MS);
  }

  /** Ends the gathering if so many messages wait that more would save nothing. Returns whether it has just ended it. */
  noteWaiting(messages: number): boolean {
    if (messages < this.#enoughMessages || this.#gatheredAt <= this.#linkFreeAt) return false;
    this.#gatheredAt = this.#gatherLimit = this.#linkFreeAt;
    return true;
  }

  /** `full` says that more was waiting than the batch could take. `sentBytes` and `tablets` are without `packed`. */
  wrote(startedAt: number, endedAt: number, sentBytes: number, full: boolean, tablets = 1, packed?: PackedPart): void {
    const elapsed = endedAt - startedAt;
    const forLink = elapsed < QUICK_MS ? 2 : 1;
    // Only half a step: the next batch has already been read at the old size, so a whole step would overshoot.
    const forMemory = Math.sqrt(
      Math.min(this.#targetSentBytes / Math.max(1, sentBytes), this.#targetTablets / tablets),
    );
    if (elapsed > SLOW_MS) this.#shrink(1 / 2);
    else if (full) {
      this.#packed.scale(forLink);
      this.#batch.scale(Math.min(forLink, forMemory));
    }
    const packedTablets = packed?.tablets ?? 0;
    const gatherMs = Math.min(MAX_GATHER_MS, Math.max(GATHER_MS, GATHER_MS_PER_TABLET * packedTablets));
    this.#linkFreeAt = startedAt + ((sentBytes + (packed?.bytes ?? 0)) / this.#bytesPerSecond) * 1000;
    this.#gatherLimit = startedAt + (full ? 0 : gatherMs);
    this.#gatheredAt = Math.min(this.#gatherLimit, endedAt + GATHER_MS);
    this.#enoughMessages = Math.max(ENOUGH_MESSAGES, ENOUGH_MESSAGES_PER_TABLET * packedTablets);
  }

  waitUntil(time: number): void {
    this.#linkFreeAt = Math.max(this.#linkFreeAt, time);
  }

  failed(): void {
    this.#shrink(1 / 4);
  }

  #shrink(factor: number): void {
    this.#batch.scale(factor);
    this.#packed.bytes = this.#batch.bytes;
  }
}

class BatchSize {
  bytes: number;
  readonly #maxBytes: number;

  constructor(maxBytes: number) {
    this.#maxBytes = Math.max(MIN_BATCH_BYTES, maxBytes);
    this.bytes = Math.min(FIRST_BATCH_BYTES, this.#maxBytes);
  }

  scale(factor: number): void {
    this.bytes = Math.max(MIN_BATCH_BYTES, Math.min(this.#maxBytes, Math.round(this.bytes * factor)));
  }
}
