import { BufferedLog } from "../storage/blocks/buffered-log.ts";
import type { DamagedBlocks } from "../storage/blocks/damaged-blocks.ts";
import { type Range, RangeSet } from "../util/range-set.ts";
import { type OlderProgress, type OlderWork, olderWorkOf } from "./older-version/saved.ts";
import type { ForwardContext } from "./options.ts";
import { PostponedMessages, type SavedPostponed } from "./postponed/messages.ts";
import type { Accounting } from "./stats.ts";
import { type SavedTail, Tail } from "./tail/tail.ts";

/** The parts of `gateway_queue_max_size` that the tail and the postponed messages may take. */
export const TAIL_SHARE = 1 / 4;
const POSTPONED_SHARE = 1 / 8;
/** A few rows of the tail fit in the page that a checkpoint writes anyway. */
const TAIL_INLINE_BYTES = 1024;
const MAX_REMOVED_RANGES = 4096;

export type Outcomes = Record<"forwarded" | "rejected" | "ignored" | "dropped", number>;

/** Version 0.1 wrote only the first three fields and those of OlderProgress. */
export interface SavedProgress extends OlderProgress {
  readonly passed: readonly Range[];
  readonly outcomes: Outcomes;
  readonly offset: number;
  readonly rowTail?: SavedTail;
  readonly postponed?: SavedPostponed;
  readonly removedRejects?: readonly Range[];
  readonly olderWork?: OlderWork | undefined;
}

/** How far the queue has been forwarded, and what became of each message. It is saved as one record. */
export class Progress {
  /**
   * A message is "passed" once it is stored, rejected or postponed, and the queue need not keep it. Skipped ranges and
   * `live_first` leave gaps in this set.
   */
  readonly passed: RangeSet;
  readonly outcomes: Outcomes;
  readonly tail: Tail;
  readonly postponed: PostponedMessages;
  /** Rejects that were dropped or replayed, although their messages are not passed yet, or are postponed. */
  removedRejects: RangeSet;
  olderWork: OlderWork | undefined;
  /**
   * Added to the queue's end, it gives the number of messages received. It rises for each message that was never
   * queued, and it leaves out those that were queued before counting began.
   */
  #offset: number;

  private constructor(saved: SavedProgress | undefined, queueStart: number, tail: Tail, postponed: PostponedMessages) {
    this.passed = new RangeSet(saved?.passed);
    if (!saved) this.passed.add([0, queueStart]);
    this.outcomes = { forwarded: 0, rejected: 0, ignored: 0, dropped: 0, ...saved?.outcomes };
    this.#offset = saved?.offset ?? -queueStart;
    this.tail = tail;
    this.postponed = postponed;
    this.removedRejects = new RangeSet(saved?.removedRejects);
    this.olderWork = saved?.olderWork ?? olderWorkOf(saved);
    tail.session ??= saved?.tail?.session;
  }

  /** With nothing saved, all that the queue still has is sent. IoTDB overwrites the points that it has already. */
  static async open(
    context: ForwardContext,
    saved: SavedProgress | undefined,
    { queueStart, damagedBlocks }: { queueStart: number; damagedBlocks: DamagedBlocks },
  ): Promise<Progress> {
    const { gateway_queue_max_size, gateway_resend_size } = context.settings;
    const tailOptions = {
      folder: "tail",
      maxBytes: gateway_queue_max_size * TAIL_SHARE,
      inlineBytes: TAIL_INLINE_BYTES,
      damagedBlocks,
      damageOutcome: "IoTDB had confirmed the rows there, but they cannot be sent again.",
    };
    const postponedOptions = {
      folder: "postponed",
      maxBytes: gateway_queue_max_size * POSTPONED_SHARE,
      // A message must not be lost with state.db.
      inlineBytes: 0,
      damagedBlocks,
      damageOutcome: "The postponed messages there are lost, and all others are sent.",
    };
    const tailLog = await BufferedLog.open(context, tailOptions, saved?.rowTail?.log);
    const postponedLog = await BufferedLog.open(context, postponedOptions, saved?.postponed?.log);
    const tail = new Tail(tailLog, gateway_resend_size, saved?.rowTail);
    const postponed = new PostponedMessages(postponedLog, postponedOptions.maxBytes, saved?.postponed);
    const progress = new Progress(saved, queueStart, tail, postponed);
    if (!saved?.postponed) {
      for await (const { isQueued } of postponed.list()) if (isQueued) postponed.queued++;
      progress.#offset += postponed.queued;
    }
    return progress;
  }

  /** The oldest message that the queue still has to send, or the queue's end if there is none. */
  get backlogStart(): number {
    return Math.min(this.passed.firstGap()[0], ...(this.olderWork?.postponed.map(({ from }) => from) ?? []));
  }

  /** About how many confirmed messages still have to be sent again. */
  get toResend(): number {
    const older = this.olderWork?.tail;
    return this.tail.messagesToResend + (older?.state === "kept" ? 0 : new RangeSet(older?.ranges).size);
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

  /**
   * Passes a range. The messages in `forwarded` are counted as that, and `record` gives the others their outcomes. A
   * message that it does not ask about is missing from the queue, and counts as dropped.
   */
  passCounting(range: Range, forwarded: readonly Range[], record: (isQueued: (seq: number) => boolean) => void): void {
    // The queue may have dropped its oldest messages while they were being sent. Those are counted already.
    const [countFrom] = this.passed.firstGap();
    let found = forwarded.reduce((sum, [from, to]) => sum + Math.max(0, to - Math.max(from, countFrom)), 0);
    this.outcomes.forwarded += found;
    record((seq) => seq >= countFrom && ++found > 0);
    this.outcomes.dropped += this.pass(range) - found;
  }

  /** Counts what the queue no longer has, and was never sent, as dropped. Returns how many. */
  dropBelow(queueStart: number): number {
    const dropped = this.pass([0, queueStart]);
    this.outcomes.dropped += dropped;
    return dropped;
  }

  /** Keeps rejects that are about to be removed from coming back, if their messages may be sent once more. */
  async noteRemoval(rejects: AsyncIterable<{ readonly id: number }>): Promise<void> {
    const postponed = new Set<number>();
    for await (const { seq } of this.postponed.list()) postponed.add(seq);
    const ranges = [...this.removedRejects.ranges];
    for await (const { id } of rejects) {
      if (postponed.has(id) || !this.passed.has(id)) ranges.push([id, id + 1]);
    }
    const joined: [number, number][] = [];
    for (const [from, to] of ranges.sort((a, b) => a[0] - b[0])) {
      const last = joined.at(-1);
      if (last && from <= last[1]) last[1] = Math.max(last[1], to);
      else joined.push([from, to]);
    }
    this.removedRejects = new RangeSet(joined.slice(-MAX_REMOVED_RANGES));
  }

  accounting(queueEnd: number): Accounting {
    const { forwarded, rejected, ignored, dropped } = this.outcomes;
    const older = this.olderWork?.postponed.reduce((sum, { count }) => sum + count, 0) ?? 0;
    const queued = queueEnd - this.passed.size + this.postponed.queued + older;
    return { received: queueEnd + this.#offset, forwarded, queued, rejected, ignored, dropped };
  }

  /** The progress as it is at the moment of the call. It resolves once the files that it refers to are synced. */
  async save(): Promise<SavedProgress> {
    if (this.postponed.isEmpty) this.removedRejects.remove([0, this.backlogStart]);
    const { passed, outcomes, removedRejects, olderWork } = this;
    const saved = { passed: passed.ranges, outcomes: { ...outcomes }, offset: this.#offset, olderWork };
    const removed = removedRejects.ranges;
    const [rowTail, postponed] = await Promise.all([this.tail.save(), this.postponed.save()]);
    return { ...saved, removedRejects: removed, rowTail, postponed };
  }

  async close(): Promise<void> {
    await this.tail.log.close();
    await this.postponed.log.close();
  }
}
