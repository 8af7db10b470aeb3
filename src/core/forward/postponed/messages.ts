import { PbfReader } from "pbf";
import type { Message } from "../../model/message.ts";
import { type Precision, type Row, targetOf } from "../../model/row.ts";
import type { BufferedLog, SavedLog } from "../../storage/blocks/buffered-log.ts";
import { RecordWriter, readRecords } from "../../storage/blocks/records.ts";
import type { Range } from "../../util/range-set.ts";
import { NO_MESSAGE, RowReader, writeRows } from "../row-records.ts";

/** The rows of further targets are kept too, and are tried whenever the others are. */
const MAX_TARGETS = 5000;
/** Enough for `status` while no gateway runs. The whole list is made again from the files after a start. */
const MAX_SAVED_TARGETS = 20;
const FLAG = { hasMessage: 1, isQueued: 2 } as const;

/** A message, with those of its rows that IoTDB has not taken yet. */
export interface PostponedMessage {
  /** NO_MESSAGE for rows from the tail. */
  readonly message: Message;
  readonly rows: readonly Row[];
  /** Whether it still counts as queued. It does not if it is a reject already, or was forwarded before. */
  readonly isQueued: boolean;
}

/** A device or table whose rows are postponed. */
export interface StuckTarget {
  readonly target: string;
  /** IoTDB's words. */
  reason: string;
  /** The position and the arrival time of its oldest message. */
  position: number;
  receivedAt: number | undefined;
}

export interface SavedPostponed {
  readonly log: SavedLog;
  readonly queued: number;
  readonly targets: readonly StuckTarget[];
}

/**
 * Messages that were moved out of the queue because IoTDB could not take some of their rows. The rows are kept
 * beside the message, so a retry never maps it again and never repeats the rows of its other devices.
 */
export class PostponedMessages {
  readonly log: BufferedLog;
  readonly targets: Map<string, StuckTarget>;
  /** How many of them count as queued. */
  queued: number;
  readonly #maxBytes: number;
  readonly #messageWriter = new RecordWriter();

  constructor(log: BufferedLog, maxBytes: number, saved?: SavedPostponed) {
    this.log = log;
    this.#maxBytes = maxBytes;
    this.queued = saved?.queued ?? 0;
    this.targets = new Map(saved?.targets.map((stuck) => [stuck.target, stuck]));
  }

  get isEmpty(): boolean {
    return this.log.start >= this.log.end;
  }

  get isFull(): boolean {
    return !this.isEmpty && (this.log.bytes >= this.#maxBytes || this.log.isBackedUp);
  }

  /** `reasons` has IoTDB's words for the targets that have just failed. */
  add({ message, rows, isQueued }: PostponedMessage, reasons: ReadonlyMap<string, string>, precision: Precision): void {
    const hasMessage = message !== NO_MESSAGE;
    const oldest = { position: this.log.end, receivedAt: isQueued ? message.receivedAt : undefined };
    for (const target of new Set(rows.map(({ shape }) => targetOf(shape)))) {
      const known = this.targets.get(target);
      const reason = reasons.get(target) ?? known?.reason ?? "";
      // A retry moves a target's messages from the start of the log to its end.
      if (known) Object.assign(known, { reason }, known.position < this.log.start && oldest);
      else if (this.targets.size < MAX_TARGETS) this.targets.set(target, { target, reason, ...oldest });
    }
    if (isQueued) this.queued++;
    this.log.append(1, (output) => {
      output.writeVarint((hasMessage ? FLAG.hasMessage : 0) | (isQueued ? FLAG.isQueued : 0));
      if (hasMessage) {
        output.writeVarint(message.seq);
        this.#messageWriter.add(message);
        output.writeBytes(this.#messageWriter.take());
      }
      writeRows(output, rows, precision);
    });
  }

  /** Reads the start of a range, and stops soon after `maxBytes`. */
  async read(
    range: Range,
    maxBytes: number,
    precision: Precision,
  ): Promise<{ messages: PostponedMessage[]; next: number }> {
    const rowReader = new RowReader(precision);
    const messages: PostponedMessage[] = [];
    let bytes = 0;
    for await (const { first, content } of this.log.read(range)) {
      const input = new PbfReader(content);
      const flags = input.readVarint();
      const seq = flags & FLAG.hasMessage ? input.readVarint() : undefined;
      const [message = NO_MESSAGE] = seq === undefined ? [] : readRecords(input.readBytes(), seq);
      messages.push({ message, rows: rowReader.read(input, message), isQueued: (flags & FLAG.isQueued) !== 0 });
      bytes += content.length;
      if (bytes >= maxBytes) return { messages, next: first + 1 };
    }
    return { messages, next: range[1] };
  }

  /** Lists the messages without reading their rows. */
  async *list(): AsyncGenerator<{ seq: number; isQueued: boolean }> {
    for await (const { content } of this.log.read([this.log.start, this.log.end])) {
      const input = new PbfReader(content);
      const flags = input.readVarint();
      if (flags & FLAG.hasMessage) yield { seq: input.readVarint(), isQueued: (flags & FLAG.isQueued) !== 0 };
    }
  }

  /** Forgets the targets that have no message left. */
  forgetFinishedTargets(): void {
    for (const { target, position } of this.targets.values()) {
      if (position < this.log.start) this.targets.delete(target);
    }
  }

  async save(): Promise<SavedPostponed> {
    const targets = [...this.targets.values()].slice(0, MAX_SAVED_TARGETS).map((stuck) => ({ ...stuck }));
    return { queued: this.queued, targets, log: await this.log.save() };
  }
}
