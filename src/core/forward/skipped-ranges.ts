import { OutageError } from "../iotdb/contract.ts";
import { SegmentReadError } from "../storage/queue/contract.ts";
import { type Range, RangeSet } from "../util/range-set.ts";
import type { SentPoints } from "./by-exception.ts";
import { addRejects, type JobParts, recordBatch, sendPacked, writeBatch } from "./deliver.ts";
import { type ForwardJob, isDiskError, LocalFaults, NEVER, NOW } from "./job.ts";
import { type Batch, MAX_BATCH_MESSAGES, mapRange } from "./map-range.ts";
import type { ForwardContext } from "./options.ts";
import type { PackedBatch } from "./packed-batch.ts";
import type { Sender } from "./sender.ts";

/** Each skipped range leaves a gap, which the progress has to remember. */
const MAX_SKIPPED_RANGES = 256;

/** A batch, or the part of the queue that could not be made into one. */
export type Loaded = Batch | PackedBatch | { readonly range: Range; readonly error: unknown };

/** Sends and records each batch. A range that cannot be passed stays in the queue, and this job tries it again. */
export class SkippedRanges implements ForwardJob {
  readonly faults: LocalFaults;
  readonly #context: ForwardContext;
  readonly #parts: JobParts;
  readonly #sentPoints: SentPoints;
  /** Their packed rows were refused, or out of date. They are sent again without packing, before any later message. */
  readonly #withoutPacking = new RangeSet();
  /** They have rows to postpone, and the postponed messages had no room for more. */
  readonly #needingRoom = new RangeSet();
  /** The disk or the code failed on them. They are tried in rotation, so that one cannot block the others. */
  readonly #failed = new RangeSet();
  #retryFrom = 0;
  /** An internal error halves this, until only the message that causes it is left. */
  #retryMessages = NEVER;

  constructor(context: ForwardContext, parts: JobParts, sentPoints: SentPoints) {
    this.#context = context;
    this.#sentPoints = sentPoints;
    this.#parts = parts;
    this.faults = new LocalFaults(context);
  }

  get ranges(): Range[] {
    return [this.#withoutPacking, this.#needingRoom, this.#failed].flatMap(({ ranges }) => ranges);
  }

  dueAt(): number {
    if (this.#rangeWithRoom() || this.#nextWithoutPacking()) return NOW;
    return this.#failed.size > 0 ? this.faults.retryAt : NEVER;
  }

  async step(sender: Sender): Promise<void> {
    const withRoom = this.#rangeWithRoom();
    const again = this.#nextWithoutPacking();
    if (!withRoom && again) return await this.forwardOrSkip(await this.#load(sender, again), sender, "new");
    const [from, to] = withRoom ?? this.#failed.runFrom(this.#retryFrom) ?? [0, 0];
    const range: Range = withRoom ?? [from, Math.min(to, from + this.#retryMessages)];
    const loaded = await this.#load(sender, range);
    if (!withRoom) this.#retryFrom = loaded.range[1];
    await this.forwardOrSkip(loaded, sender, "retry");
    if (withRoom) return;
    this.#retryMessages *= 2;
    this.faults.succeeded(this.#failed.size === 0);
  }

  /** Afterwards the range is passed or skipped. After an OutageError it is as it was. */
  async forwardOrSkip(loaded: Loaded, sender: Sender, attempt: "new" | "retry"): Promise<void> {
    const { range } = loaded;
    try {
      if ("error" in loaded) throw loaded.error;
      const packed = "packed" in loaded ? loaded.packed : undefined;
      if (packed && !(await sendPacked(this.#parts, sender, packed, range)))
        return this.#move(range, this.#withoutPacking);
      const { batch, result, remember } = await this.#sentPoints.write(loaded, sender.server.precision, (kept) =>
        writeBatch(this.#parts, sender, kept),
      );
      const hasNoRoom = result.waiting.length > 0 && this.#parts.progress.postponed.isFull;
      // With too many gaps, a batch that was stored joins its neighbours, and is written once more with them.
      const crowded = [this.#needingRoom, this.#failed].find(({ ranges }) => ranges.length >= MAX_SKIPPED_RANGES);
      const skipInto = hasNoRoom ? this.#needingRoom : attempt === "new" ? crowded : undefined;
      if (skipInto) {
        // These may be the only confirmed rows, and a probe needs one to tell a stuck device from an outage.
        this.#parts.progress.tail.lastRows.note(result.tablets, sender.server.precision);
        return this.#move(range, skipInto);
      }

      await addRejects(this.#parts, [...loaded.problems, ...result.problems]);
      this.#parts.progress.passCounting(range, packed?.runs ?? [], (isQueued) => {
        recordBatch(this.#parts, sender, batch, result, isQueued);
      });
      this.#parts.monitor.leftOut(remember());
      this.#move(range, undefined);
    } catch (error) {
      if (error instanceof OutageError) throw error;
      if (!isDiskError(error)) this.#retryMessages = Math.ceil((range[1] - range[0]) / 2);
      this.#move(range, this.#failed);
      throw error;
    }
  }

  #load(sender: Sender, range: Range): Promise<Loaded> {
    const request = { range, maxBytes: sender.batchBytes, precision: sender.server.precision };
    return orFailedRange(mapRange(this.#context.runtime.clock, this.#parts, request), range);
  }

  /** Like the rest of the queue, it waits for the ranges that have failed, unless their fault lasts. */
  #nextWithoutPacking(): Range | undefined {
    return this.#failed.size > 0 && !this.faults.isLasting ? undefined : this.#withoutPacking.ranges[0];
  }

  #rangeWithRoom(): Range | undefined {
    const [range] = this.#needingRoom.ranges;
    return range && !this.#parts.progress.postponed.isFull ? range : undefined;
  }

  #move(range: Range, into: RangeSet | undefined): void {
    for (const ranges of [this.#withoutPacking, this.#needingRoom, this.#failed]) ranges.remove(range);
    into?.add(range);
  }
}

/** Never throws. An error is returned with the range that it concerns. */
export async function orFailedRange(loading: Promise<Batch>, range: Range): Promise<Loaded> {
  try {
    return await loading;
  } catch (error) {
    const end = error instanceof SegmentReadError ? error.end : range[0] + MAX_BATCH_MESSAGES;
    return { range: [range[0], Math.min(range[1], end)], error };
  }
}
