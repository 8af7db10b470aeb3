import { errorText } from "../../util/errors.ts";
import { InterruptibleSleep } from "../../util/interruptible-sleep.ts";
import { TaskQueue } from "../../util/task-queue.ts";
import type { BlockLabel } from "../blocks/block.ts";
import { BlockFile } from "../blocks/block-file.ts";
import { RecordWriter, readRecords } from "../blocks/records.ts";
import { scan } from "../blocks/scan.ts";
import type { Segment } from "../blocks/segments.ts";
import type { StorageContext } from "../options.ts";
import type { SegmentReader } from "./reader.ts";
import type { SegmentLog } from "./segment-log.ts";

const BLOCK_BYTES = 128 * 1024;
const FEW_MESSAGES = 200;
const SMALL_BLOCK_BYTES = 8 * 1024;
/** Rewriting in one go would delay acknowledgements, and raise the peak memory by a fifth. */
const PAUSE_MS = 50;
/** Work is counted in messages, and unpacking a block costs as much memory as several messages. */
const WORK_BETWEEN_PAUSES = 1000;
const WORK_PER_BLOCK = 6;

/** Messages that came a few at a time lie in blocks too small to compress. */
export function isWorthRepacking(bytes: number, messages: number, blocks: number): boolean {
  return blocks > 2 && messages / blocks < FEW_MESSAGES && bytes / blocks < SMALL_BLOCK_BYTES;
}

/** Rewrites closed segments in large blocks, while appending and reading go on. */
export class Repacker {
  readonly #context: StorageContext;
  readonly #log: SegmentLog;
  readonly #reader: SegmentReader;
  readonly #files: TaskQueue;
  readonly #repacks = new TaskQueue();
  readonly #pause: InterruptibleSleep;
  #unfinished = 0;
  #isClosing = false;

  constructor(context: StorageContext, log: SegmentLog, reader: SegmentReader, files: TaskQueue) {
    this.#context = context;
    this.#log = log;
    this.#reader = reader;
    this.#files = files;
    this.#pause = new InterruptibleSleep(context.runtime.clock);
  }

  get isBusy(): boolean {
    return this.#unfinished > 0;
  }

  /** Never fails: a segment that cannot be rewritten stays as it is. */
  async repack(segment: Segment): Promise<void> {
    const { runtime, log } = this.#context;
    const swap = (rename: () => Promise<void>, size: number): Promise<void> =>
      this.#files.run(async () => {
        // It may have been forwarded and deleted meanwhile, and must not come back.
        if (!this.#log.segments.includes(segment)) return;
        await rename();
        this.#log.resize(segment, size);
        this.#reader.forget(segment);
      });
    this.#unfinished++;
    await this.#repacks
      .run(() => BlockFile.replace(runtime, segment.path, this.#largeBlocks(segment), swap))
      .catch((error: unknown) => log.debug(`${segment.path} stays as it is: ${errorText(error)}`));
    this.#unfinished--;
  }

  /** Finishes the repacks that have begun, without pausing. */
  close(): Promise<void> {
    this.#isClosing = true;
    this.#pause.interrupt();
    return this.#repacks.run(async () => {});
  }

  /** Throws at damage, which is left for the reader to report. */
  async *#largeBlocks({ path, size }: Segment): AsyncGenerator<[BlockLabel, Uint8Array]> {
    const writer = new RecordWriter();
    let first = 0;
    let latest = 0;
    let work = 0;
    const take = (): [BlockLabel, Uint8Array] => [{ first, count: writer.count, latest }, writer.take()];
    for await (const found of scan(this.#context.runtime, path, { offset: 0, end: size })) {
      if (found.kind === "damage") throw new Error(`${path} is damaged`);
      if (writer.count > 0 && (writer.bytes >= BLOCK_BYTES || found.first !== first + writer.count)) yield take();
      if (writer.count === 0) first = found.first;
      latest = found.latest;
      for (const message of readRecords(found.content(), found.first)) writer.add(message);
      work += WORK_PER_BLOCK + found.count;
      if (work < WORK_BETWEEN_PAUSES) continue;
      work = 0;
      if (!this.#isClosing && this.#unfinished === 1) await this.#pause.sleep(PAUSE_MS);
    }
    if (writer.count > 0) yield take();
  }
}
