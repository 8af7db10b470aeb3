import { CompactMap } from "../../util/compact-map.ts";

/** A burst on one topic may push its times this far ahead of the clock. */
const MAX_DRIFT_MS = 10_000;
/** A longer gap counts as this long. It has a millisecond for each of the rows that a message may have. */
const MAX_GAP_MS = 2 ** 17;
const GAP_BITS = 5;
const MIN_TOPICS_TO_PRUNE = 1024;
/** With more topics than this, the gaps of some are given as shorter than they were, to save memory. */
const MAX_RECENT_TOPICS = 20_000;

/** Gives the messages of each topic distinct, rising times, so that a burst does not overwrite itself. */
export class TopicTimes {
  /**
   * The least time between the last message from `next` and the one before it on its topic. 0 if they share a time.
   * It is rounded down to a few bits, so that the gaps of a regular device repeat, and compress well in the queue.
   */
  gap = 0;
  /** The highest time given so far. */
  latest: number;
  readonly #last = new CompactMap<number>();
  /** No topic that is missing from `#last` has had a later time. */
  #latestForgotten: number;
  #pruneAt = MIN_TOPICS_TO_PRUNE;

  constructor(latest: number) {
    this.latest = latest;
    this.#latestForgotten = latest;
  }

  /** `now` must never go backwards. `hash` is the topic's `keyHash`. */
  next(topic: string, now: number, hash?: number): number {
    const last = this.#last.get(topic, hash) ?? this.#begin(now);
    const time = last >= now + MAX_DRIFT_MS ? last : Math.max(now, last + 1);
    const gap = Math.min(time - last, MAX_GAP_MS);
    const lowBits = Math.max(0, 32 - Math.clz32(gap) - GAP_BITS);
    this.gap = (gap >> lowBits) << lowBits;
    this.#last.set(topic, time, hash);
    if (time > this.latest) this.latest = time;
    return time;
  }

  /** Follows a step of the clock. */
  shift(change: number): void {
    this.latest += change;
    this.#latestForgotten += change;
    for (const [topic, time] of this.#last) this.#last.set(topic, time + change);
  }

  /** Makes room for a topic that has no time yet, and returns the time that it counts from. */
  #begin(now: number): number {
    if (this.#last.size >= this.#pruneAt) {
      for (let age = MAX_GAP_MS; age > 0; age >>= 2) {
        this.#forgetBefore(now - age + 1);
        if (this.#last.size <= MAX_RECENT_TOPICS) break;
      }
      this.#pruneAt = Math.max(MIN_TOPICS_TO_PRUNE, this.#last.size * 2);
    }
    return Math.min(this.#latestForgotten, now - 1);
  }

  #forgetBefore(limit: number): void {
    for (const [topic, time] of this.#last) {
      if (time >= limit) continue;
      this.#last.delete(topic);
      this.#latestForgotten = Math.max(this.#latestForgotten, time);
    }
  }
}
