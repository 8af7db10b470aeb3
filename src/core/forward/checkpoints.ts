import type { Cancel, Codec } from "../ports.ts";
import type { Queue } from "../storage/queue/contract.ts";
import type { State } from "../storage/state.ts";
import { errorCode, errorText } from "../util/errors.ts";
import { RangeSet } from "../util/range-set.ts";
import { TaskQueue } from "../util/task-queue.ts";
import type { ForwardContext } from "./options.ts";
import { type Progress, type SavedProgress, TAIL_SHARE } from "./progress.ts";
import { UplinkUsage } from "./usage.ts";

/** A crash repeats at most this much work. Saving more often would wear the card. */
const INTERVAL_MS = 5000;
/** After a quiet time, a short burst of messages is saved this soon. */
const MIN_DELAY_MS = 500;
/** With less free disk than this, the tail is shortened to make room for new messages. */
const LOW_DISK_BYTES = 1024 * 1024;
const MAX_WAIT_FOR_TAIL_MS = 5 * 60_000;
const SPACE = "forward";
const KEY = "progress";
const CHECKSUM_DIGITS = 8;

/**
 * Undefined if there is none, or if it is damaged. A wrong position could skip messages, but with no position they are
 * only sent again.
 */
export function loadProgress(state: State, codec: Codec): SavedProgress | undefined {
  const record = state.space(SPACE).get(KEY);
  if (typeof record !== "string") return undefined;
  const json = record.slice(CHECKSUM_DIGITS);
  return record.startsWith(checksum(json, codec)) ? (JSON.parse(json) as SavedProgress) : undefined;
}

function checksum(json: string, codec: Codec): string {
  return codec.crc32(new TextEncoder().encode(json)).toString(16).padStart(CHECKSUM_DIGITS, "0");
}

export function isShortOfSpace(queue: Queue): boolean {
  const { blocked, backlogBytes, maxBytes } = queue.stats();
  return blocked !== undefined || backlogBytes > maxBytes / 2;
}

/** Syncs the tail and the postponed messages, saves the progress, and only then lets the queue delete messages. */
export class Checkpoints {
  /** It is saved along with the progress, so that it costs no write of its own. */
  readonly usage: UplinkUsage;
  /** The `seq` below which the queue has been told that messages are confirmed. The progress runs ahead of it. */
  confirmed = 0;
  readonly #context: ForwardContext;
  readonly #state: State;
  readonly #progress: Progress;
  readonly #queue: Queue;
  readonly #saves = new TaskQueue();
  #savedPostponedEnd: number;
  #timerFiredAt = Number.NEGATIVE_INFINITY;
  #failingSince: number | undefined;
  #cancelTimer: Cancel | undefined;
  #closed = false;

  constructor(context: ForwardContext, state: State, progress: Progress, queue: Queue) {
    this.#context = context;
    this.#state = state;
    this.#progress = progress;
    this.#queue = queue;
    this.usage = new UplinkUsage(context, state.space(SPACE));
    this.#savedPostponedEnd = progress.postponed.log.end;
  }

  /**
   * Space comes back at a checkpoint, so a queue that is short of it cannot wait for the next one. A checkpoint also
   * waits for a disk that is slower than IoTDB, which would otherwise cost rows of the tail.
   */
  async afterWork(): Promise<void> {
    const { tail, postponed } = this.#progress;
    const isTailTooLarge = tail.log.bytes > 1.25 * this.#maxTailBytes;
    const isDiskBehind = tail.log.isBackedUp || postponed.log.isBackedUp;
    if (isTailTooLarge || isDiskBehind || isShortOfSpace(this.#queue)) await this.now();
    else this.soon();
  }

  soon(): void {
    if (this.#closed || this.#cancelTimer) return;
    const { clock } = this.#context.runtime;
    const delay = Math.max(MIN_DELAY_MS, this.#timerFiredAt + INTERVAL_MS - clock.monotonic());
    this.#cancelTimer = clock.after(delay, () => {
      this.#timerFiredAt = clock.monotonic();
      void this.now();
    });
  }

  /** Never throws. */
  now(): Promise<void> {
    if (this.#closed) return Promise.resolve();
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    return this.#saves.run(() => this.#checkpoint());
  }

  async close(): Promise<void> {
    this.usage.close();
    const last = this.now();
    this.#closed = true;
    await last;
  }

  get #maxTailBytes(): number {
    return this.#context.settings.gateway_queue_max_size * TAIL_SHARE;
  }

  async #checkpoint(): Promise<void> {
    const { tail, postponed, passed, backlogStart, olderWork } = this.#progress;
    const isDiskLow = this.#queue.stats().freeDiskBytes < LOW_DISK_BYTES && tail.resend.size === 0;
    tail.shrinkTo(isDiskLow ? tail.log.bytes / 2 : this.#maxTailBytes);

    const [tailStart, postponedStart, postponedEnd] = [tail.log.start, postponed.log.start, postponed.log.end];
    const olderTailStart = new RangeSet(olderWork?.tail?.ranges).first;
    const confirmed = olderWork?.tail?.state === "kept" ? backlogStart : Math.min(backlogStart, olderTailStart);
    const passedRanges = olderWork ? [] : passed.ranges;
    let outcome = await this.#save();
    if (outcome === "needs room" || (outcome === "failed" && this.#hasFailedForLong)) {
      // If only the tail's files fail, the progress can be saved without those rows.
      tail.log.discardUnwritten();
      outcome = await this.#save();
    }
    if (outcome === "saved") {
      this.#savedPostponedEnd = postponedEnd;
      // A file that cannot be deleted now is deleted at a later checkpoint.
      await postponed.log.deleteBefore(postponedStart).catch(() => undefined);
    } else {
      this.soon();
      // Only deleting makes room for the next save. It is safe unless a postponed message is not saved yet.
      if (outcome === "failed" || postponedEnd !== this.#savedPostponedEnd) return;
    }
    await tail.log.deleteBefore(tailStart).catch(() => undefined);
    const otherBytes = tail.log.bytes + postponed.log.bytes;
    this.#queue.release(Math.min(confirmed, olderTailStart), confirmed, { passed: passedRanges, otherBytes });
    this.confirmed = confirmed;
  }

  get #hasFailedForLong(): boolean {
    return this.#context.runtime.clock.monotonic() - (this.#failingSince ?? 0) >= MAX_WAIT_FOR_TAIL_MS;
  }

  /** "needs room" is a failure while the disk is full, or the queue is filling up. */
  async #save(): Promise<"saved" | "failed" | "needs room"> {
    const { runtime, log } = this.#context;
    try {
      const json = JSON.stringify(await this.#progress.save());
      const record = checksum(json, runtime.codec) + json;
      const space = this.#state.space(SPACE);
      if (record !== space.get(KEY)) {
        space.put(KEY, record);
        this.usage.save();
      }
      await this.#state.save();
      this.#failingSince = undefined;
      return "saved";
    } catch (error) {
      log.repeated("error", "progress", `Cannot save how far the backlog has been sent: ${errorText(error)}`);
      this.#failingSince ??= runtime.clock.monotonic();
      const { freeDiskBytes, diskBytes, maxBytes } = this.#queue.stats();
      const isDiskFull = errorCode(error) === "ENOSPC" || freeDiskBytes < LOW_DISK_BYTES;
      return isDiskFull || diskBytes > maxBytes / 2 ? "needs room" : "failed";
    }
  }
}
