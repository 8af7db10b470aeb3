/** Bytes a millisecond. */
const FASTEST = 64;
const SLOWEST = 0.25;
const STEP = 4;
/** A smaller request that goes unanswered says nothing about the link's speed. */
const TELLING_BYTES = 4096;

/**
 * How long to wait for an answer. The system takes a request at once and sends it unseen, so on a slow link progress
 * looks like silence. A request gets extra time for its size, and more after one ran out, until it fits.
 */
export class AdaptiveTimeout {
  readonly timeout: number;
  #speed = FASTEST;

  constructor(timeout: number) {
    this.timeout = timeout;
  }

  forRequest(bytes: number): number {
    return this.timeout + bytes / this.#speed;
  }

  timedOut(bytes: number): void {
    if (bytes >= TELLING_BYTES) this.#speed = Math.max(SLOWEST, this.#speed / STEP);
  }

  answered(bytes: number, milliseconds: number): void {
    if (bytes >= TELLING_BYTES) this.#speed = Math.min(FASTEST, Math.max(SLOWEST, bytes / milliseconds / STEP));
  }
}
