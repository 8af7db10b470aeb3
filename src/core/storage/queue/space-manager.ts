import { RangeSet } from "../../util/range-set.ts";
import type { TaskQueue } from "../../util/task-queue.ts";
import { type Segment, totalSize } from "../blocks/segments.ts";
import type { StorageContext } from "../options.ts";
import type { ReleaseOptions } from "./contract.ts";
import { isWorthRepacking, type Repacker } from "./repack.ts";
import type { SegmentLog } from "./segment-log.ts";

const MAX_SEGMENT_BYTES = 4 * 1024 * 1024;
const MIN_SEGMENTS = 16;
/** The part of a full queue that confirmed messages may keep. */
const CONFIRMED_SHARE = 1 / 4;
/** Left free on the disk, so that the progress and the rejects can be written and the backlog can drain. */
const RESERVE_BYTES = 512 * 1024;

/** Keeps the log within its size: closes segments, repacks them, and deletes those no longer needed. */
export class SpaceManager {
  readonly segmentBytes: number;
  freeDiskBytes = 0;
  otherBytes = 0;
  /** If this is the last segment, a new one is started. */
  unreadable: Segment | undefined;
  readonly #context: StorageContext;
  readonly #log: SegmentLog;
  readonly #repacker: Repacker;
  /** Keeps files from changing under the reader. */
  readonly #files: TaskQueue;
  readonly #onRepacked: () => void;
  #keepFrom = 0;
  #confirmed = 0;
  /** Segments after `#confirmed` whose messages have all been passed. */
  #passedSegments: Segment[] = [];
  #writtenSinceMeasure = Number.POSITIVE_INFINITY;

  constructor(context: StorageContext, log: SegmentLog, repacker: Repacker, files: TaskQueue, onRepacked: () => void) {
    this.#context = context;
    this.#log = log;
    this.#repacker = repacker;
    this.#files = files;
    this.#onRepacked = onRepacked;
    this.segmentBytes = Math.min(MAX_SEGMENT_BYTES, context.settings.gateway_queue_max_size / MIN_SEGMENTS);
  }

  /** Full means just below the limit: room is kept for the blocks being written, and for a repack. */
  get isFull(): boolean {
    const maxBytes = this.#context.settings.gateway_queue_max_size;
    // The other files never take all the room, since they shrink only while messages flow.
    return this.#log.bytes + Math.min(this.otherBytes, maxBytes / 2) > maxBytes - 3 * this.segmentBytes;
  }

  /** As of the last `release`. Within a segment, messages are taken to be of one size. */
  get backlogBytes(): number {
    const { segments, end } = this.#log;
    const index = Math.max(0, this.#log.indexOf(this.#confirmed));
    const oldest = segments[index];
    if (!oldest || this.#confirmed >= end) return 0;
    const done = Math.max(0, this.#confirmed - oldest.number) / (this.#log.endOf(oldest) - oldest.number || 1);
    return Math.round(totalSize(segments.slice(index)) - oldest.size * done);
  }

  /** Whether `cleanUp` has anything to do. */
  get needsCleanUp(): boolean {
    const next = this.#log.segments[1];
    if (this.#passedSegments.length > 0) return true;
    return this.#shouldRoll() || (next !== undefined && this.#shouldBeDeleted(next.number));
  }

  release(keepFrom: number, confirmed: number, options?: ReleaseOptions): void {
    this.#keepFrom = keepFrom;
    this.#confirmed = confirmed;
    this.otherBytes = options?.otherBytes ?? 0;
    const passed = new RangeSet(options?.passed);
    this.#passedSegments = this.#log.segments.filter(({ number }, index, segments) => {
      const end = segments[index + 1]?.number;
      return number >= confirmed && end !== undefined && passed.covers([number, end]);
    });
  }

  async cleanUp(): Promise<void> {
    if (this.#shouldRoll()) await this.#roll();
    await this.#removeWhile((end) => this.#shouldBeDeleted(end));
    for (const segment of this.#passedSegments.splice(0)) {
      if (this.#log.segments.includes(segment)) await this.#files.run(() => this.#log.remove(segment));
    }
  }

  /** Throws ENOSPC, as a write would, if these bytes would use the reserved space. */
  async requireDiskSpace(bytes: number): Promise<void> {
    // Others fill the disk too, so it is measured again after one segment's size was written.
    const sure = Math.min(this.segmentBytes, this.freeDiskBytes - RESERVE_BYTES);
    this.#writtenSinceMeasure += bytes;
    if (this.#writtenSinceMeasure <= sure) return;
    await this.measureDisk();
    if (this.freeDiskBytes - bytes < RESERVE_BYTES) throw Object.assign(new Error("ENOSPC"), { code: "ENOSPC" });
    this.#writtenSinceMeasure = bytes;
  }

  async measureDisk(): Promise<void> {
    this.freeDiskBytes = await this.#context.runtime.disk.freeBytes(this.#context.settings.gateway_data_dir);
    this.#writtenSinceMeasure = 0;
  }

  /** On a full disk, deletes the oldest segment if it is confirmed or the policy allows. Returns whether it did. */
  async freeOldestSegment(): Promise<boolean> {
    const { start } = this.#log;
    await this.#removeWhile((end) => this.#log.start === start && this.#mayBeDeletedEarly(end));
    return this.#log.start !== start;
  }

  #shouldBeDeleted(end: number): boolean {
    return end <= this.#keepFrom || (this.isFull && this.#mayBeDeletedEarly(end));
  }

  #mayBeDeletedEarly(end: number): boolean {
    const { gateway_queue_full, gateway_queue_max_size } = this.#context.settings;
    if (gateway_queue_full === "drop_oldest") return true;
    if (end > this.#confirmed) return false;
    // A backlog may mean that IoTDB has crashed, which is just when the confirmed tail is needed.
    const { backlogBytes } = this;
    return backlogBytes === 0 || this.#log.bytes - backlogBytes > gateway_queue_max_size * CONFIRMED_SHARE;
  }

  #shouldRoll(): boolean {
    const { last, end } = this.#log;
    if (!last || last.number === end) return false;
    if (last === this.unreadable) return true;
    return last.size >= this.segmentBytes || (end <= this.#keepFrom && last.size >= this.segmentBytes / 16);
  }

  async #roll(): Promise<void> {
    const { last, end, blocksInLast } = this.#log;
    await this.#log.roll();
    if (!last || end <= this.#keepFrom || !isWorthRepacking(last.size, end - last.number, blocksInLast)) return;
    // Not awaited: acknowledgements go on meanwhile.
    void this.#repacker.repack(last).then(this.#onRepacked);
  }

  async #removeWhile(unwanted: (end: number) => boolean): Promise<void> {
    const next = this.#log.segments[1];
    if (next && unwanted(next.number)) await this.#files.run(() => this.#log.removeWhile(unwanted));
  }
}
