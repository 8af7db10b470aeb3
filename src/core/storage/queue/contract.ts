import type { Message, MessageOrigin, Qos } from "../../model/message.ts";
import type { ByteRange } from "../../util/byte-ranges.ts";
import type { HistogramSnapshot } from "../../util/histogram.ts";
import type { Range } from "../../util/range-set.ts";

/** The writing end of the queue. */
export interface QueueWriter {
  /** False while too much waits for a sync, the queue is full under `refuse`, or the disk fails. */
  hasRoom(): boolean;
  /** Calls back once, when `hasRoom` is true again. */
  whenRoom(run: () => void): void;
  /** Copies the payload, fixes the arrival time, and returns the message's `seq`. It never refuses, so ask `hasRoom` first. */
  append(origin: MessageOrigin, payload: ByteRange, qos: Qos): number;
  /** Queues a reject again, with the arrival time it had. */
  appendReplay(message: Message): number;
  /**
   * Calls back, in order, once all that was appended so far and every "before-ack" state change is on disk.
   * It never fails: a failed write or sync is tried again until it works.
   */
  afterSync(run: () => void): void;
}

export interface Page {
  readonly messages: Message[];
  /** Where to read next. A number that was skipped belongs to a message that was dropped, or lost to damage. */
  readonly next: number;
}

/** The disk failed to read a segment. Later segments may still be readable. */
export class SegmentReadError extends Error {
  override name = "SegmentReadError";
  /** One past the last `seq` of the segment. */
  readonly end: number;

  constructor(message: string, end: number) {
    super(message);
    this.end = end;
  }
}

export interface ReleaseOptions {
  /** Ranges after `confirmed` that may be deleted too, so that one old message does not keep all newer ones. */
  readonly passed: readonly Range[];
  /** What the tail and the postponed messages take. It counts towards the queue's size. */
  readonly otherBytes: number;
}

/** The reading end. It sees synced messages only. */
export interface QueueReader {
  /** The `seq` of the oldest message still in the queue. */
  readonly start: number;
  /** One past the newest synced message. */
  readonly end: number;
  /** The payload bytes of all messages that have arrived since the queue was opened. */
  readonly appendedBytes: number;
  /**
   * Reads from `from` and stops before `to`, or soon after `maxBytes` of payload. It always advances if `from < to`.
   * A message has the same arrival time on every read, across restarts. Throws SegmentReadError.
   * After `enoughBytes` it stops at the end of a block, so that no messages wait in memory for the next read.
   */
  read(from: number, to: number, maxBytes: number, enoughBytes?: number): Promise<Page>;
  /**
   * Calls `take` for the messages from `from` on, until it returns false. This copies nothing, so a message and its
   * payload are valid only during the call. It stops before `to`, when other work should run, and at any
   * message that is not in memory. If it lends nothing, use `read`.
   */
  lend(from: number, to: number, take: (message: Message) => boolean): Promise<void>;
  /** Lets the I/O that is ready run. Under heavy load it waits for the next sync, during which the CPU would be idle. */
  yieldToCommits(): Promise<void>;
  /** The arrival time of the first message from `seq` on. Unlike `read`, it leaves the time open to correction. */
  arrivalOf(seq: number): Promise<number | undefined>;
  /** Calls the listener each time `start` or `end` rises. */
  onChange(listener: () => void): void;
  /** Messages below `keepFrom` may be deleted now, and those below `confirmed` when their space is needed. */
  release(keepFrom: number, confirmed: number, options?: ReleaseOptions): void;
}

export interface QueueStats {
  readonly diskBytes: number;
  readonly maxBytes: number;
  /** The part of `diskBytes` that holds messages from `confirmed` on. */
  readonly backlogBytes: number;
  readonly freeDiskBytes: number;
  /** Why messages cannot be queued now: a full queue or a failing disk, with the remedy. */
  readonly blocked: string | undefined;
  readonly damagedBlocks: number;
  readonly clockCorrections: number;
  readonly syncSeconds: HistogramSnapshot;
}

export interface Queue extends QueueWriter, QueueReader {
  stats(): QueueStats;
  /** Syncs what was appended, giving up within seconds if the disk fails. */
  close(): Promise<void>;
}
