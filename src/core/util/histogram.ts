const LATENCY_BOUNDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];

export interface HistogramSnapshot {
  /** `count` is cumulative, as in Prometheus. */
  readonly buckets: readonly { readonly upTo: number; readonly count: number }[];
  readonly count: number;
  readonly sum: number;
}

/** Durations, in seconds. */
export class Histogram {
  readonly #buckets = LATENCY_BOUNDS.map((upTo) => ({ upTo, count: 0 }));
  #count = 0;
  #sum = 0;

  observe(seconds: number): void {
    this.#count++;
    this.#sum += seconds;
    for (const bucket of this.#buckets) if (seconds <= bucket.upTo) bucket.count++;
  }

  snapshot(): HistogramSnapshot {
    return { buckets: this.#buckets.map((bucket) => ({ ...bucket })), count: this.#count, sum: this.#sum };
  }
}
