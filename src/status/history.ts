import type { Operations } from "../core/gateway/operations.ts";
import type { Snapshot } from "../core/gateway/snapshot.ts";
import type { Cancel, Clock } from "../core/ports.ts";

export const HISTORY_MS = 30 * 60_000;
const IDLE_INTERVAL_MS = 10_000;
const MIN_INTERVAL_MS = 1000;

export interface HistorySample {
  /** On the monotonic clock, so that a change of the date does not distort the rates. */
  readonly time: number;
  readonly received: number;
  readonly rows: number;
  readonly queued: number;
  readonly diskBytes: number;
}

/** The counters of the last half hour, in memory. It samples every 10 s, and more often while a page is open. */
export class History {
  readonly samples: HistorySample[] = [];
  readonly #clock: Clock;
  readonly #source: Pick<Operations, "snapshot">;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, source: Pick<Operations, "snapshot">) {
    this.#clock = clock;
    this.#source = source;
  }

  start(): void {
    this.#cancel = this.#clock.after(IDLE_INTERVAL_MS, () => this.start());
    // A failed sample only leaves a gap in the chart.
    this.sample().catch(() => undefined);
  }

  stop(): void {
    this.#cancel?.();
  }

  async sample(): Promise<Snapshot> {
    const snapshot = await this.#source.snapshot();
    const { messages, forward, queue } = snapshot;
    const { samples } = this;
    const time = Math.round(this.#clock.monotonic());
    if (time - (samples.at(-1)?.time ?? Number.NEGATIVE_INFINITY) < MIN_INTERVAL_MS) return snapshot;
    samples.push({
      time,
      received: messages.received,
      rows: forward.rows,
      queued: messages.queued,
      diskBytes: queue.diskBytes,
    });
    while (time - (samples[0]?.time ?? time) > HISTORY_MS) samples.shift();
    return snapshot;
  }
}
