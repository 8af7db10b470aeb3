import type { Publish } from "../handlers/publish.ts";
import type { Totals } from "../hub.ts";
import { weigh } from "../routing/publication.ts";

const MAX_MESSAGES = 1024;
/** For all connections together. */
const MAX_BYTES = 8 * 2 ** 20;

/** Publishes set aside, unacknowledged, while the queue is blocked, so that the pings behind them can be read. */
export class Held {
  readonly #totals: Totals;
  readonly #publishes: Publish[] = [];

  constructor(totals: Totals) {
    this.#totals = totals;
  }

  get isFull(): boolean {
    return this.#publishes.length >= MAX_MESSAGES || this.#totals.heldBytes >= MAX_BYTES;
  }

  get isEmpty(): boolean {
    return this.#publishes.length === 0;
  }

  add(publish: Publish): void {
    const copy = publish.detached();
    this.#publishes.push(copy);
    this.#totals.heldBytes += weigh(copy);
  }

  take(): Publish | undefined {
    const publish = this.#publishes.shift();
    if (publish) this.#totals.heldBytes -= weigh(publish);
    return publish;
  }

  clear(): void {
    while (this.take());
  }
}
