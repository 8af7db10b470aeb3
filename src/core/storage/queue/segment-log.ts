import type { Runtime } from "../../ports.ts";
import type { BlockLabel } from "../blocks/block.ts";
import { BlockFile } from "../blocks/block-file.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import { RecordWriter } from "../blocks/records.ts";
import { type Block, scan } from "../blocks/scan.ts";
import { listSegments, type Segment, segmentPath, totalSize } from "../blocks/segments.ts";
import type { StorageContext } from "../options.ts";

const UNFINISHED_LAST_BLOCK =
  "A power cut leaves this at the end of the queue, and then no acknowledged message is lost.";

/** The queue's segment files. Each is numbered by its first `seq`, and only the last is appended to. */
export class SegmentLog {
  readonly segments: Segment[];
  /** One past the newest message on disk. */
  end = 0;
  /** The highest arrival time on disk. */
  latest = 0;
  bytes = 0;
  readonly #runtime: Runtime;
  readonly #directory: string;
  #file: BlockFile | undefined;
  #blocksInLast = 0;

  private constructor(runtime: Runtime, directory: string, segments: Segment[]) {
    this.#runtime = runtime;
    this.#directory = directory;
    this.segments = segments;
  }

  /** Reads only the last segment, so that starting takes no longer with a large backlog. */
  static async open(
    { runtime, settings }: StorageContext,
    damagedBlocks: DamagedBlocks,
    notBefore: number,
  ): Promise<SegmentLog> {
    const directory = `${settings.gateway_data_dir}/queue`;
    const log = new SegmentLog(runtime, directory, await listSegments(runtime.disk, directory));
    const last = log.segments.at(-1);
    if (last) await log.#recover(last, damagedBlocks);
    log.end = Math.max(log.end, notBefore);
    log.bytes = totalSize(log.segments);
    return log;
  }

  get start(): number {
    return this.segments[0]?.number ?? this.end;
  }

  get last(): Segment | undefined {
    return this.segments.at(-1);
  }

  /** How many blocks the last segment has. */
  get blocksInLast(): number {
    return this.#blocksInLast;
  }

  /** One past the last `seq` that a segment may contain. */
  endOf(segment: Segment): number {
    return this.segments[this.indexOf(segment.number) + 1]?.number ?? this.end;
  }

  /** The index of the segment that would contain a message, or -1 if it is older than all. */
  indexOf(seq: number): number {
    let [low, high] = [0, this.segments.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.segments[middle] as Segment).number <= seq) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  /** Resolves once the block is on disk. After a failure, call it again. */
  async append(label: BlockLabel, content: Uint8Array): Promise<void> {
    const file = this.#file ?? (await this.roll());
    await file.append(label, content);
    this.resize(this.last as Segment, file.size);
    this.#blocksInLast++;
    this.end = label.first + label.count;
    this.latest = label.latest;
  }

  /** Starts a new segment, with an empty block that keeps the position and the time once older ones are gone. */
  async roll(): Promise<BlockFile> {
    // The new file may exist even if this fails, so the old one must not grow past its number.
    await this.close();
    const path = segmentPath(this.#directory, this.end);
    const file = await BlockFile.create(this.#runtime, path);
    try {
      await file.append({ first: this.end, count: 0, latest: this.latest }, new RecordWriter().take());
    } catch (error) {
      await file.close();
      throw error;
    }
    this.segments.push({ number: this.end, path, size: file.size });
    this.bytes += file.size;
    this.#blocksInLast = 0;
    this.#file = file;
    return file;
  }

  resize(segment: Segment, size: number): void {
    this.bytes += size - segment.size;
    segment.size = size;
  }

  /** Deletes the oldest segments for as long as they are not wanted. The last always stays. */
  async removeWhile(unwanted: (end: number) => boolean): Promise<void> {
    const { disk } = this.#runtime;
    const { start } = this;
    for (let [oldest, next] = this.segments; oldest && next && unwanted(next.number); [oldest, next] = this.segments) {
      await this.remove(oldest);
    }
    if (this.start !== start) await disk.syncDirectory(this.#directory);
  }

  /** Deletes a segment other than the last. Its numbers then belong to the one before it, which has none of them. */
  async remove(segment: Segment): Promise<void> {
    await this.#runtime.disk.remove(segment.path);
    this.segments.splice(this.segments.indexOf(segment), 1);
    this.bytes -= segment.size;
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }

  async #recover(segment: Segment, damagedBlocks: DamagedBlocks): Promise<void> {
    let last: Block | undefined;
    for await (const found of scan(this.#runtime, segment.path, { offset: 0, end: segment.size })) {
      if (found.kind === "block") {
        last = found;
        this.#blocksInLast++;
      } else if (found.end === segment.size) await damagedBlocks.keep(segment.path, found, UNFINISHED_LAST_BLOCK);
    }
    this.#file = await BlockFile.resume(this.#runtime, segment.path, last);
    segment.size = this.#file.size;
    this.end = last ? last.first + last.count : segment.number;
    this.latest = last?.latest ?? 0;
  }
}
