/** The assumed speed of the link, in bytes a millisecond. */
const MAX_SPEED = 64;
const MIN_SPEED = 0.25;
const STEP = 4;
/** A smaller request that goes unanswered says nothing about the link's speed. */
const MIN_MEASURED_BYTES = 4096;

/**
 * How long to wait for an answer. The operating system buffers a whole request, so the gateway cannot see a slow link
 * make progress. A request therefore gets extra time for its size, and still more after a request has timed out.
 */
export class AdaptiveTimeout {
  readonly timeout: number;
  #speed = MAX_SPEED;

  constructor(timeout: number) {
    this.timeout = timeout;
  }

  forRequest(bytes: number): number {
    return this.timeout + bytes / this.#speed;
  }

  timedOut(bytes: number): void {
    if (bytes >= MIN_MEASURED_BYTES) this.#speed = Math.max(MIN_SPEED, this.#speed / STEP);
  }

  answered(bytes: number, milliseconds: number): void {
    if (bytes >= MIN_MEASURED_BYTES)
      this.#speed = Math.min(MAX_SPEED, Math.max(MIN_SPEED, bytes / milliseconds / STEP));
  }
}
