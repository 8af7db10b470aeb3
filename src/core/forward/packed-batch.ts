/**
 * A batch that packs the rows that it can (see iotdb/batch/packed-rows.ts). It keeps only the other messages, so the
 * objects of a page are freed soon, which makes garbage collection cheap.
 */
import type { PackedRows } from "../iotdb/batch/packed-rows.ts";
import type { Message } from "../model/message.ts";
import type { Notice } from "../model/notice.ts";
import type { Problem } from "../model/problem.ts";
import type { Row, Shape } from "../model/row.ts";
import type { Range } from "../util/range-set.ts";
import { type Batch, MAX_BATCH_MESSAGES } from "./map-range.ts";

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

export class BatchBuilder {
  /** The `seq` after the last message. */
  next: number;
  /** The payload bytes of all its messages, and about how many of them stay in memory. */
  readBytes = 0;
  keptBytes = 0;
  readonly #packed: PackedMessages;
  readonly #from: number;
  readonly #kept = { messages: [] as Message[], rows: [] as Row[], problems: [] as Problem[], notices: [] as Notice[] };
  readonly #partlyPacked = new Set<Message>();
  #filteredRecords = 0;

  constructor(packed: PackedMessages, from: number) {
    this.#packed = packed;
    this.#from = from;
    this.next = from;
  }

  get hasRoom(): boolean {
    return !this.#packed.rows.isFull && this.#kept.messages.length < MAX_BATCH_MESSAGES;
  }

  /** For the next message, if this is all that it gives. Returns false if the message has to come in a page. */
  packOnlyRow(row: Row): boolean {
    const packed = this.#packed;
    if (packed.rows.isFull || !packed.rows.add(row, packed.mayPack)) return false;
    const { seq, payload } = row.message;
    packed.addMessage(seq);
    this.readBytes += payload.length;
    this.next = seq + 1;
    return true;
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

  /** `to` is the end of the messages that were waiting. */
  finish(to: number): PackedBatch {
    return {
      ...this.#kept,
      partlyPacked: this.#partlyPacked,
      range: [this.#from, this.next],
      full: this.next < to,
      filteredRecords: this.#filteredRecords,
      packed: this.#packed.rows.count > 0 ? this.#packed : undefined,
    };
  }
}
