import { MappingBudget } from "../model/budget.ts";
import type { Message } from "../model/message.ts";
import type { Shape } from "../model/row.ts";
import { sizeFor } from "../util/memory.ts";
import type { Range } from "../util/range-set.ts";
import type { SentPoints } from "./by-exception.ts";
import type { Stages } from "./job.ts";
import { mapRange, refusalOf } from "./map-range.ts";
import type { ForwardContext } from "./options.ts";
import { BatchBuilder, type PackedBatch, PackedMessages } from "./packed-batch.ts";
import type { Sender } from "./sender.ts";

/** Under load, a page is one block of the queue. */
const ENOUGH_PAGE_BYTES = 16 * 1024;
const MAX_PAGE_BYTES = { usual: 192 * 1024, lowMemory: 40 * 1024 };
const MAX_PAGE_MESSAGES = { usual: 1200, lowMemory: 300 };
/** Packing this many takes a few milliseconds. Then other work may run. */
const MAX_LENT_MESSAGES = 4000;
/** With a slow plug-in, rows should not wait long for the rest of their batch. */
const MAX_LOAD_MS = 1000;

export interface LoaderParts extends Pick<Stages, "queue" | "mapper" | "access"> {
  readonly sender: Sender;
  readonly sentPoints: SentPoints;
}

/**
 * Reads the queue into one batch, until that is as large as the link, or the memory, allows.
 *
 * A message that gives one known row is packed straight from the queue's memory, and nothing is allocated for it. The
 * first message for which that fails starts a page, whose messages go through the stages as lists of objects.
 */
export class BatchLoader {
  readonly from: number;
  readonly #context: ForwardContext;
  readonly #parts: LoaderParts;
  readonly #batch: BatchBuilder;
  readonly #budget = new MappingBudget();
  readonly #deadline: number;
  #to: number;
  #hasFailedPage = false;
  #isLoading = false;
  #loaded: Promise<void> = Promise.resolve();

  /** `messages` is about how many are waiting, or are expected. */
  constructor(context: ForwardContext, parts: LoaderParts, from: number, messages: number) {
    const { sender, sentPoints } = parts;
    const mayPack = (shape: Shape): boolean => !sender.isStuck(shape) && !sentPoints.concerns(shape);
    this.from = this.#to = from;
    this.#context = context;
    this.#parts = parts;
    this.#batch = new BatchBuilder(new PackedMessages(sender.newPackedRows(messages), mayPack), from);
    this.#deadline = context.runtime.clock.monotonic() + MAX_LOAD_MS;
  }

  /** The messages that it has been asked for. */
  get range(): Range {
    return [this.from, this.#to];
  }

  /** It is never full before it has read something. */
  get isFull(): boolean {
    if (this.#batch.next === this.from) return false;
    const hasRoom = this.#batch.hasRoom && this.#roomBytes > 0 && !this.#budget.isBatchFull;
    return !hasRoom || this.#hasFailedPage || this.#context.runtime.clock.monotonic() >= this.#deadline;
  }

  /** Goes on reading in the background, up to this `seq`. */
  extendTo(to: number): void {
    this.#to = Math.max(this.#to, to);
    if (this.#isLoading) return;
    this.#isLoading = true;
    this.#loaded = this.#load();
    // `finish` throws the error.
    this.#loaded.catch(() => undefined);
  }

  async finish(): Promise<PackedBatch> {
    await this.#loaded;
    return this.#batch.finish(this.#to);
  }

  get #roomBytes(): number {
    const { sender } = this.#parts;
    return Math.min(sender.batchBytes - this.#batch.keptBytes, sender.packedBatchBytes - this.#batch.readBytes);
  }

  /** After an error it stays "loading", so that it is not started again. */
  async #load(): Promise<void> {
    const batch = this.#batch;
    while (batch.next < this.#to && !this.isFull) {
      if (batch.next > this.from) await this.#parts.queue.yieldToCommits();
      if (!(await this.#packKnownRows())) await this.#addPage();
    }
    this.#isLoading = false;
  }

  /** Returns whether it packed any. */
  async #packKnownRows(): Promise<boolean> {
    const [parts, batch] = [this.#parts, this.#batch];
    const start = batch.next;
    const mayWrite = await parts.access.rowChecker();
    const rowOf = parts.mapper.knownRowReader(parts.sender.server.precision);
    const maxBytes = parts.sender.packedBatchBytes;
    const pack = (message: Message): boolean => {
      const row = batch.readBytes < maxBytes && !refusalOf(message, parts) ? rowOf(message) : undefined;
      return row !== undefined && mayWrite(row) && batch.packOnlyRow(row);
    };
    await parts.queue.lend(start, Math.min(this.#to, start + MAX_LENT_MESSAGES), pack);
    return batch.next > start;
  }

  async #addPage(): Promise<void> {
    const { runtime, settings } = this.#context;
    const { queue, sender } = this.#parts;
    const { next } = this.#batch;
    const loading = mapRange(runtime.clock, this.#parts, {
      range: [next, Math.min(this.#to, Math.max(next, queue.start) + sizeFor(settings, MAX_PAGE_MESSAGES))],
      maxBytes: Math.min(this.#roomBytes, sizeFor(settings, MAX_PAGE_BYTES)),
      enoughBytes: ENOUGH_PAGE_BYTES,
      precision: sender.server.precision,
      budget: this.#budget,
    });
    // A later page that fails becomes the first of the next batch, and is reported then.
    const page = await (next === this.from ? loading : loading.catch(() => undefined));
    if (page) this.#batch.addPage(page);
    else this.#hasFailedPage = true;
  }
}
