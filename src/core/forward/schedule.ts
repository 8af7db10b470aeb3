import type { Clock } from "../ports.ts";
import type { Queue } from "../storage/queue/contract.ts";
import type { Range } from "../util/range-set.ts";
import { isShortOfSpace } from "./checkpoints.ts";
import { NEVER } from "./job.ts";
import { MAX_BATCH_MESSAGES } from "./map-range.ts";
import type { ForwardContext } from "./options.ts";

/** The payloads of a large batch. Gathering more would save little. */
const FULL_BATCH_BYTES = 768 * 1024;
/** A disk can fill up while no message arrives, so the queue is looked at this often. */
const CHECK_SPACE_MS = 5000;

/**
 * Decides when new messages may be sent, for `gateway_uplink_interval`. They are gathered until the first of them has
 * waited that long, and are then released together. What an earlier run left in the queue is released at once.
 */
export class SendSchedule {
  readonly #clock: Clock;
  readonly #queue: Queue;
  readonly #intervalMs: number;
  #released: Range;
  #bytesAtRelease: number;
  #sendAt = NEVER;

  constructor({ runtime, settings }: ForwardContext, queue: Queue) {
    this.#clock = runtime.clock;
    this.#queue = queue;
    this.#intervalMs = settings.gateway_uplink_interval;
    this.#released = [queue.end, queue.end];
    this.#bytesAtRelease = queue.appendedBytes;
  }

  /** The messages below this `seq` may be sent. */
  get end(): number {
    return this.#intervalMs === 0 ? this.#queue.end : this.#released[1];
  }

  /** The messages of the latest release. */
  get released(): Range {
    return this.#released;
  }

  get isGathering(): boolean {
    return this.#sendAt !== NEVER;
  }

  /** When to call `update` at the latest, on the monotonic clock. */
  get updateAt(): number {
    return this.isGathering ? Math.min(this.#sendAt, this.#clock.monotonic() + CHECK_SPACE_MS) : NEVER;
  }

  /** Starts the interval if a message has arrived, and ends it if its time is up or waiting has no use. */
  update(): void {
    const queue = this.#queue;
    const waiting = queue.end - this.end;
    if (waiting === 0) return;
    const now = this.#clock.monotonic();
    if (!this.isGathering) this.#sendAt = now + this.#intervalMs;
    const isFull = waiting >= MAX_BATCH_MESSAGES || queue.appendedBytes - this.#bytesAtRelease >= FULL_BATCH_BYTES;
    if (now >= this.#sendAt || isFull || isShortOfSpace(queue)) this.release();
  }

  /** Lets all that is in the queue be sent now. */
  release(): void {
    if (this.#queue.end === this.end) return;
    this.#released = [this.end, this.#queue.end];
    this.#bytesAtRelease = this.#queue.appendedBytes;
    this.#sendAt = NEVER;
  }
}
