/** A burst on one topic may push its times this far ahead of the clock. */
const MAX_DRIFT_MS = 10_000;
const MIN_TOPICS_TO_PRUNE = 1024;

/** Gives the messages of each topic distinct, rising times, so that a burst does not overwrite itself. */
export class TopicTimes {
  /** Whether the last time from `next` was also given to an earlier message. */
  shared = false;
  /** The highest time given so far. */
  latest: number;
  readonly #last = new Map<string, { time: number }>();
  #pruneAt = MIN_TOPICS_TO_PRUNE;

  constructor(latest: number) {
    this.latest = latest;
  }

  /** `now` must never go backwards. */
  next(topic: string, now: number): number {
    const last = this.#last.get(topic) ?? this.#begin(topic, now);
    this.shared = last.time >= now + MAX_DRIFT_MS;
    if (!this.shared) last.time = Math.max(now, last.time + 1);
    if (last.time > this.latest) this.latest = last.time;
    return last.time;
  }

  /** Follows a step of the clock. */
  shift(change: number): void {
    this.latest += change;
    for (const last of this.#last.values()) last.time += change;
  }

  #begin(topic: string, now: number): { time: number } {
    if (this.#last.size >= this.#pruneAt) {
      for (const [known, { time }] of this.#last) if (time < now) this.#last.delete(known);
      this.#pruneAt = Math.max(MIN_TOPICS_TO_PRUNE, this.#last.size * 2);
    }
    const last = { time: now - 1 };
    this.#last.set(topic, last);
    return last;
  }
}
