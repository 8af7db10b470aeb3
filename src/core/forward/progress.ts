import { type Range, RangeSet } from "../util/range-set.ts";
import { type Hold, Holds } from "./holds.ts";
import type { Accounting } from "./stats.ts";
import { type SavedTail, Tail } from "./tail.ts";

export type Outcomes = Record<"forwarded" | "rejected" | "ignored" | "dropped", number>;

export interface SavedProgress {
  readonly passed: readonly Range[];
  readonly outcomes: Outcomes;
  readonly offset: number;
  readonly holds: readonly Hold[];
  readonly tail: SavedTail;
}

/** How far the queue has been forwarded, and what became of each message. It is saved as one record. */
export class Progress {
  /** Messages that have had their turn. It has gaps only under `live_first`. */
  readonly passed: RangeSet;
  readonly outcomes: Outcomes;
  readonly holds: Holds;
  readonly tail: Tail;
  /** Messages received, less the queue's end: up for each that skipped the queue, down for each before counting began. */
  #offset: number;

  /** With nothing saved, all that the queue still holds is sent; IoTDB overwrites what it has. */
  constructor(saved: SavedProgress | undefined, queueStart: number, tailBytes: number) {
    this.passed = new RangeSet(saved?.passed);
    if (!saved) this.passed.add([0, queueStart]);
    this.outcomes = { forwarded: 0, rejected: 0, ignored: 0, dropped: 0, ...saved?.outcomes };
    this.#offset = saved?.offset ?? -queueStart;
    this.holds = new Holds(saved?.holds);
    this.tail = new Tail(tailBytes, saved?.tail);
  }

  /** The oldest message of the backlog, or the queue's end if there is none. */
  get backlogStart(): number {
    return Math.min(this.passed.firstGap()[0], this.holds.first);
  }

  /** Counts a message that never enters the queue. */
  skip(outcome: "ignored" | "dropped"): void {
    this.#offset++;
    this.outcomes[outcome]++;
  }

  /** Marks a range as passed, and returns how many of its messages were not already. */
  pass(range: Range): number {
    const before = this.passed.size;
    this.passed.add(range);
    return this.passed.size - before;
  }

  /** Counts what the queue no longer holds, and was never sent, as dropped. Returns how many. */
  dropBelow(queueStart: number): number {
    let dropped = this.pass([0, queueStart]);
    for (const hold of this.holds.all.filter(({ to }) => to <= queueStart)) {
      dropped += hold.count;
      this.holds.remove(hold);
    }
    this.tail.resend.remove([0, queueStart]);
    this.outcomes.dropped += dropped;
    return dropped;
  }

  accounting(queueEnd: number): Accounting {
    const { forwarded, rejected, ignored, dropped } = this.outcomes;
    const queued = queueEnd - this.passed.size + this.holds.count;
    return { received: queueEnd + this.#offset, forwarded, queued, rejected, ignored, dropped };
  }

  save(): SavedProgress {
    const { passed, outcomes, holds, tail } = this;
    return { passed: passed.ranges, outcomes, offset: this.#offset, holds: holds.all, tail: tail.save() };
  }
}
