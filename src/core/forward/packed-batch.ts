/**
 * Loads a batch one page at a time, and packs the rows that it can (see iotdb/batch/packed-rows.ts). The batch keeps
 * only the other messages, so the objects of a page are freed soon, which makes garbage collection cheap.
 */
import type { PackedRows } from "../iotdb/batch/packed-rows.ts";
import { MappingBudget } from "../model/budget.ts";
import type { Message } from "../model/message.ts";
import type { Notice } from "../model/notice.ts";
import type { Problem } from "../model/problem.ts";
import type { Row, Shape } from "../model/row.ts";
import { sizeFor } from "../util/memory.ts";
import type { Range } from "../util/range-set.ts";
import type { SentPoints } from "./by-exception.ts";
import type { JobParts } from "./deliver.ts";
import { type Batch, loadBatch, MAX_BATCH_MESSAGES } from "./load-batch.ts";
import type { ForwardContext } from "./options.ts";
import type { Sender } from "./sender.ts";

/** Under load, a page is one block of the queue. */
const ENOUGH_PAGE_BYTES = 16 * 1024;
const MAX_PAGE_BYTES = { usual: 192 * 1024, lowMemory: 40 * 1024 };
const MAX_PAGE_MESSAGES = { usual: 1200, lowMemory: 300 };
/** With a slow plug-in, rows should not wait long for the rest of their batch. */
const MAX_LOAD_MS = 1000;
/** One message that is kept holds its whole block in memory, so its page counts for at least this share of its size. */
const MIN_KEPT_SHARE = 1 / 4;

/** Its `messages` and `rows` are those that were not packed. */
export interface PackedBatch extends Batch {
  readonly packed: PackedMessages | undefined;
}

/** The packed rows of a batch, and the messages whose rows were all packed. */
export class PackedMessages {
  readonly rows: PackedRows;
  readonly mayPack: (shape: Shape) => boolean;
  count = 0;
  /** Their `seq` numbers. */
  readonly runs: Range[] = [];
  #lastRun: [from: number, to: number] | undefined;

  constructor(rows: PackedRows, mayPack: (shape: Shape) => boolean) {
    this.rows = rows;
    this.mayPack = mayPack;
  }

  addMessage(seq: number): void {
    if (this.#lastRun?.[1] === seq) this.#lastRun[1]++;
    else {
      this.#lastRun = [seq, seq + 1];
      this.runs.push(this.#lastRun);
    }
    this.count++;
  }
}

/** Reads the start of a range. It ends when the batch is as large as the link, or the memory, allows. */
export async function loadPackedBatch(
  { runtime: { clock }, settings }: ForwardContext,
  parts: JobParts,
  sender: Sender,
  sentPoints: SentPoints,
  [from, to]: Range,
): Promise<PackedBatch> {
  const mayPack = (shape: Shape): boolean => !sender.isStuck(shape) && !sentPoints.concerns(shape);
  const batch = new BatchBuilder(new PackedMessages(sender.newPackedRows(to - from), mayPack), from, to);
  const request = { precision: sender.server.precision, enoughBytes: ENOUGH_PAGE_BYTES, budget: new MappingBudget() };
  const [pageBytes, pageMessages] = [sizeFor(settings, MAX_PAGE_BYTES), sizeFor(settings, MAX_PAGE_MESSAGES)];
  const endAt = clock.monotonic() + MAX_LOAD_MS;
  const roomBytes = (): number =>
    Math.min(pageBytes, sender.batchBytes - batch.keptBytes, sender.packedBatchBytes - batch.readBytes);
  const addPage = async (): Promise<boolean> => {
    const range: Range = [batch.next, Math.min(to, Math.max(batch.next, parts.queue.start) + pageMessages)];
    const loading = loadBatch(clock, parts, { ...request, range, maxBytes: roomBytes() });
    // A later page that fails becomes the first of the next batch, and is reported then.
    const page = await (batch.next === from ? loading : loading.catch(() => undefined));
    if (page) batch.addPage(page);
    return page !== undefined;
  };
  const hasRoom = (): boolean => batch.canGrow && roomBytes() > 0 && !request.budget.isBatchFull;

  while ((await addPage()) && hasRoom() && clock.monotonic() < endAt) await parts.queue.yieldToCommits();
  return batch.finish();
}

/** Returns whether IoTDB has stored them all. What it has confirmed is in the tail either way. Throws OutageError. */
export async function sendPacked(
  { progress: { tail, removedRejects }, checkpoints, queue }: JobParts,
  sender: Sender,
  { rows, count, mayPack }: PackedMessages,
  [from, to]: Range,
): Promise<boolean> {
  // The rows of a reject that an operator has removed must be left out, and packed rows do not know their messages.
  if (removedRejects.ranges.some((range) => range[0] < to && range[1] > from) || !rows.isCurrent(mayPack)) return false;
  return await sender.sendPacked(rows, async (result) => {
    tail.add(result, (count * result.rows) / rows.count, sender.server.precision);
    // A slow disk must catch up, or the tail would have to discard rows.
    await checkpoints.afterWork();
    await queue.yieldToCommits();
  });
}

class BatchBuilder {
  /** The `seq` after the last page. */
  next: number;
  /** The payload bytes of all its messages, and about how many of them stay in memory. */
  readBytes = 0;
  keptBytes = 0;
  readonly #packed: PackedMessages;
  readonly #from: number;
  readonly #to: number;
  readonly #kept = { messages: [] as Message[], rows: [] as Row[], problems: [] as Problem[], notices: [] as Notice[] };
  readonly #partlyPacked = new Set<Message>();
  #filteredRecords = 0;

  constructor(packed: PackedMessages, from: number, to: number) {
    this.#packed = packed;
    this.#from = from;
    this.#to = to;
    this.next = from;
  }

  get canGrow(): boolean {
    return this.next < this.#to && !this.#packed.rows.isFull && this.#kept.messages.length < MAX_BATCH_MESSAGES;
  }

  addPage({ range, messages, rows, problems, notices, filteredRecords }: Batch): void {
    const [packed, kept] = [this.#packed, this.#kept];
    const withProblem = new Set(problems.map(({ message }) => message));
    let [pageBytes, keptBytes, rowIndex] = [0, 0, 0];
    for (const message of messages) {
      const firstRow = rowIndex;
      const keptRows = kept.rows.length;
      for (; rowIndex < rows.length && (rows[rowIndex] as Row).message === message; rowIndex++) {
        const row = rows[rowIndex] as Row;
        if (!packed.rows.add(row, packed.mayPack)) kept.rows.push(row);
      }
      pageBytes += message.payload.length;
      const isAllPacked = rowIndex > firstRow && kept.rows.length === keptRows;
      if (isAllPacked && !(withProblem.size > 0 && withProblem.has(message))) packed.addMessage(message.seq);
      else {
        kept.messages.push(message);
        keptBytes += message.payload.length;
        if (rowIndex - firstRow > kept.rows.length - keptRows) this.#partlyPacked.add(message);
      }
    }
    for (const problem of problems) kept.problems.push(problem);
    for (const notice of notices) kept.notices.push(notice);
    this.#filteredRecords += filteredRecords;
    this.readBytes += pageBytes;
    if (keptBytes > 0) this.keptBytes += Math.max(keptBytes, pageBytes * MIN_KEPT_SHARE);
    this.next = range[1];
  }

  finish(): PackedBatch {
    return {
      ...this.#kept,
      partlyPacked: this.#partlyPacked,
      range: [this.#from, this.next],
      full: this.next < this.#to,
      filteredRecords: this.#filteredRecords,
      packed: this.#packed.rows.count > 0 ? this.#packed : undefined,
    };
  }
}
