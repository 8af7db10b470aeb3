import { Buffer } from "node:buffer";
import { PbfReader, PbfWriter } from "pbf";
import { errorCode } from "../../util/errors.ts";
import type { Range } from "../../util/range-set.ts";
import { TaskQueue } from "../../util/task-queue.ts";
import type { StorageContext } from "../options.ts";
import { BlockFile } from "./block-file.ts";
import type { DamagedBlocks } from "./damaged-blocks.ts";
import { scan } from "./scan.ts";
import { listSegments, type Segment, segmentPath, totalSize } from "./segments.ts";

const MAX_BLOCK_BYTES = 256 * 1024;
const MAX_SEGMENT_BYTES = 1024 * 1024;
const MIN_SEGMENTS = 8;
/** Records are not expected to compress better than this. */
const MAX_COMPRESSION = 16;
/** This much waits in memory only if the disk fails, or is far too slow. */
const MAX_UNWRITTEN_BYTES = 1024 * 1024;

export interface BufferedLogOptions {
  /** Its name in the data folder. */
  readonly folder: string;
  /** Its owner keeps it to about this size. */
  readonly maxBytes: number;
  /** Records that compress to this size are saved inside `SavedLog`, which saves one sync. */
  readonly inlineBytes: number;
  readonly damagedBlocks: DamagedBlocks;
  /** Tells the operator what damage to this log means. */
  readonly damageOutcome: string;
}

/** The log as it was at a checkpoint. Whatever the files gained after it is ignored. */
export interface SavedLog {
  readonly start: number;
  readonly end: number;
  readonly segments: readonly (readonly [number: number, size: number])[];
  /** The newest records, as a Zstandard frame in base64. */
  readonly inline?: { readonly first: number; readonly content: string } | undefined;
}

/** A record takes the positions from `first` to `first + count`. */
export interface LogRecord {
  readonly first: number;
  readonly count: number;
  readonly content: Uint8Array;
}

/** An append-only log that needs to be on disk only at checkpoints, so it is written in few, large blocks. */
export class BufferedLog {
  start = 0;
  end = 0;
  readonly #context: StorageContext;
  readonly #options: BufferedLogOptions;
  readonly #directory: string;
  readonly #segmentBytes: number;
  readonly #files = new TaskQueue();
  /** The newest records, from `#bufferFirst` on. They move to `#unwritten` as one block, and from there to a file. */
  readonly #buffer = new PbfWriter();
  #bufferFirst = 0;
  #unwritten: LogRecord[] = [];
  #segments: Segment[] = [];
  #file: BlockFile | undefined;
  #mayExtendLast = true;

  private constructor(context: StorageContext, options: BufferedLogOptions) {
    this.#context = context;
    this.#options = options;
    this.#directory = `${context.settings.gateway_data_dir}/${options.folder}`;
    this.#segmentBytes = Math.min(MAX_SEGMENT_BYTES, options.maxBytes / MIN_SEGMENTS);
  }

  /** With nothing saved, the log is whatever its files hold. */
  static async open(context: StorageContext, options: BufferedLogOptions, saved?: SavedLog): Promise<BufferedLog> {
    const log = new BufferedLog(context, options);
    const found = await listSegments(context.runtime.disk, log.#directory).catch((error: unknown) => {
      if (errorCode(error) === "ENOENT") return [];
      throw error;
    });
    await (saved ? log.#restore(found, saved) : log.#adopt(found));
    return log;
  }

  /** What the records from `start` on take, on disk and in memory. */
  get bytes(): number {
    return totalSize(this.#segmentsFrom(this.start)) + this.#unwrittenBytes + this.#buffer.pos;
  }

  /** Whether so much waits for the disk that nothing more should be appended. */
  get isBackedUp(): boolean {
    return this.#unwrittenBytes > MAX_UNWRITTEN_BYTES;
  }

  /** One past the last position in the file that has this one. */
  endOfSegmentAt(position: number): number {
    const [segment, next] = this.#segmentsFrom(position);
    return next?.number ?? (segment ? this.#writtenEnd : this.end);
  }

  append(count: number, write: (output: PbfWriter) => void): void {
    const buffer = this.#buffer;
    buffer.writeVarint(count);
    const lengthAt = buffer.pos;
    buffer.writeFixed32(0);
    write(buffer);
    buffer.dataView.setUint32(lengthAt, buffer.pos - lengthAt - 4, true);
    this.end += count;
    if (buffer.pos < Math.min(MAX_BLOCK_BYTES, this.#segmentBytes)) return;
    this.#closeBlock();
    // A block that cannot be written stays in memory, and the next `save` reports the error.
    this.#writeBlocks().catch(() => undefined);
  }

  /** The records that overlap a range, without any that were lost to damage. */
  async *read([from, to]: Range): AsyncGenerator<LogRecord> {
    for (let next = Math.max(from, this.start); next < Math.min(to, this.end); ) {
      const [segment] = this.#segmentsFrom(next);
      const end = this.endOfSegmentAt(next);
      for await (const block of segment ? this.#blocksOf(segment, next) : this.#blocksInMemory()) {
        for (const record of recordsIn(block)) {
          if (record.first >= to) return;
          if (record.first + record.count > next) yield record;
        }
      }
      next = end;
    }
  }

  /** Puts the log on disk as it is at the moment of the call. */
  async save(): Promise<SavedLog> {
    const { start, end } = this;
    const inline = this.#inlineRecords();
    if (!inline && this.#buffer.pos > 0) this.#closeBlock();
    return { start, end, segments: await this.#writeBlocks(), inline };
  }

  /** Gives up the blocks that could not be written. */
  discardUnwritten(): void {
    this.#unwritten = [];
  }

  /** Deletes the files that a checkpoint which is on disk no longer needs. */
  deleteBefore(position: number): Promise<void> {
    return this.#files.run(async () => {
      for (const { path } of this.#segments.slice(0, this.#segments.length - this.#segmentsFrom(position).length)) {
        if (this.#segments.length === 1) await this.#closeFile();
        await this.#context.runtime.disk.remove(path);
        this.#segments.shift();
      }
    });
  }

  close(): Promise<void> {
    return this.#files.run(() => this.#closeFile());
  }

  get #unwrittenBytes(): number {
    return this.#unwritten.reduce((sum, { content }) => sum + content.length, 0);
  }

  get #writtenEnd(): number {
    return this.#unwritten[0]?.first ?? this.#bufferFirst;
  }

  /** The files that have this position or a later one. */
  #segmentsFrom(position: number): Segment[] {
    return this.#segments.filter((_, index) => (this.#segments[index + 1]?.number ?? this.#writtenEnd) > position);
  }

  #blocksInMemory(): LogRecord[] {
    const content = this.#buffer.buf.slice(0, this.#buffer.pos);
    return [...this.#unwritten, { first: this.#bufferFirst, count: this.end - this.#bufferFirst, content }];
  }

  async *#blocksOf({ path, size }: Segment, from: number): AsyncGenerator<LogRecord> {
    const { damagedBlocks, damageOutcome } = this.#options;
    try {
      for await (const found of scan(this.#context.runtime, path, { offset: 0, end: size })) {
        if (found.kind === "damage") await damagedBlocks.keep(path, found, damageOutcome);
        else if (found.first + found.count > from) yield { ...found, content: found.content() };
      }
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
      if (from >= this.start) damagedBlocks.noteMissing(`${path} is missing. ${damageOutcome}`);
    }
  }

  /** Undefined if the buffer is empty, or too large to be saved inline. */
  #inlineRecords(): SavedLog["inline"] {
    const { buf, pos } = this.#buffer;
    const { inlineBytes } = this.#options;
    if (pos === 0 || pos > MAX_COMPRESSION * inlineBytes) return undefined;
    const packed = this.#context.runtime.codec.compress(buf.subarray(0, pos), 1);
    if (packed.length > inlineBytes) return undefined;
    return { first: this.#bufferFirst, content: Buffer.from(packed).toString("base64") };
  }

  #closeBlock(): void {
    this.#unwritten = this.#blocksInMemory();
    this.#bufferFirst = this.end;
    this.#buffer.pos = 0;
  }

  /** Writes the blocks that are closed at the moment of the call, and no later one. Returns the files after that. */
  #writeBlocks(): Promise<SavedLog["segments"]> {
    const { start } = this;
    const end = this.#bufferFirst;
    return this.#files.run(async () => {
      for (let [block] = this.#unwritten; block && block.first < end; [block] = this.#unwritten) {
        await this.#write(block);
      }
      return this.#segmentsFrom(start).map(({ number, size }) => [number, size]);
    });
  }

  async #write(block: LogRecord): Promise<void> {
    try {
      const segment = await this.#openSegment(block.first);
      const file = this.#file as BlockFile;
      await file.append({ first: block.first, count: block.count, latest: 0 }, block.content);
      segment.size = file.size;
      if (!this.#segments.includes(segment)) this.#segments.push(segment);
      this.#unwritten = this.#unwritten.filter((other) => other !== block);
      this.#mayExtendLast = true;
    } catch (error) {
      // The fault may lie in this one file, so the next try starts a new one.
      this.#mayExtendLast = false;
      await this.#closeFile();
      throw error;
    }
  }

  async #openSegment(first: number): Promise<Segment> {
    const { runtime, settings } = this.#context;
    const last = this.#segments.at(-1);
    if (last && this.#mayExtendLast && last.size < this.#segmentBytes) {
      this.#file ??= await BlockFile.resume(runtime, last.path, { offset: last.size, end: last.size });
      return last;
    }
    await this.#closeFile();
    if (!last) {
      await runtime.disk.makeDirectory(this.#directory);
      await runtime.disk.syncDirectory(settings.gateway_data_dir);
    }
    const path = segmentPath(this.#directory, first);
    this.#file = await BlockFile.create(runtime, path);
    return { number: first, path, size: 0 };
  }

  async #closeFile(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }

  async #restore(found: readonly Segment[], { start, end, segments, inline }: SavedLog): Promise<void> {
    this.start = start;
    this.end = end;
    this.#segments = segments.map(([number, size]) => ({ number, size, path: segmentPath(this.#directory, number) }));
    this.#bufferFirst = inline?.first ?? end;
    const { codec } = this.#context.runtime;
    const content = inline ? codec.decompress(Buffer.from(inline.content, "base64")) : [];
    this.#buffer.realloc(content.length);
    this.#buffer.buf.set(content);
    this.#buffer.pos = content.length;
    for (const { number, path } of found) {
      if (!this.#segments.some((kept) => kept.number === number)) await this.#context.runtime.disk.remove(path);
    }
  }

  async #adopt(found: Segment[]): Promise<void> {
    const last = found.at(-1);
    if (!last) return;
    this.#segments = found;
    this.#mayExtendLast = false;
    this.start = found[0]?.number ?? 0;
    this.end = last.number + 1;
    for await (const { first, count } of this.#blocksOf(last, 0)) this.end = first + count;
    this.#bufferFirst = this.end;
  }
}

function* recordsIn(block: LogRecord): Generator<LogRecord> {
  const input = new PbfReader(block.content);
  for (let { first } = block; input.pos < input.length; ) {
    const count = input.readVarint();
    const length = input.readFixed32();
    yield { first, count, content: block.content.subarray(input.pos, input.pos + length) };
    input.pos += length;
    first += count;
  }
}
