import { Buffer } from "node:buffer";
import type { MessageOrigin } from "../../model/message.ts";
import { type MemoryOptions, sizeFor } from "../../util/memory.ts";

const BUFFER_BYTES = { usual: 2 * 2 ** 20, lowMemory: 512 * 1024 };
const MAX_WRITTEN_BLOCKS = 256;
const MAX_MESSAGES_BEHIND = 5000;

export interface UpcomingBlock {
  readonly first: number;
  content(): Uint8Array;
  /** The content without a copy. A later write may overwrite it. */
  readonly borrowed?: Uint8Array;
  /** Known for a block that this process wrote. */
  readonly origins?: readonly MessageOrigin[];
}

interface WrittenBlock extends UpcomingBlock {
  /** Where its content starts in the buffer. */
  readonly at: number;
}

/**
 * Synced blocks that the reader will probably ask for next, so that it need not read them from their file. These are
 * the newest blocks while the reader keeps up, and otherwise those that it has read ahead.
 */
export class UpcomingBlocks {
  readonly #bufferBytes: number;
  /** The contents of the written blocks, in a ring. Separate arrays would live long enough to cost full collections. */
  #buffer: Uint8Array | undefined;
  #bufferEnd = 0;
  /** Both by their first `seq`, oldest first. */
  readonly #written = new Map<number, WrittenBlock>();
  #readAhead = new Map<number, UpcomingBlock>();
  #isReaderKeepingUp = false;

  constructor(memory: MemoryOptions) {
    this.#bufferBytes = sizeFor(memory, BUFFER_BYTES);
  }

  /** Whether the reader can fall a little further behind, and still find all blocks here. */
  get hasRoomToSpare(): boolean {
    return this.#isReaderKeepingUp && this.#findRoom(this.#bufferBytes / 4) !== undefined;
  }

  /** Copies the block, if the reader is likely to want it soon. */
  addWritten(first: number, content: Uint8Array, origins: readonly MessageOrigin[]): void {
    const { length } = content;
    const at = this.#isReaderKeepingUp ? this.#findRoom(length) : undefined;
    this.#isReaderKeepingUp = at !== undefined;
    if (at === undefined) return;
    this.#buffer ??= new Uint8Array(this.#bufferBytes);
    const borrowed = this.#buffer.subarray(at, at + length);
    borrowed.set(content);
    this.#bufferEnd = at + length;
    this.#written.set(first, { first, at, origins, borrowed, content: () => copyOf(borrowed) });
  }

  setReadAhead(blocks: readonly UpcomingBlock[]): void {
    this.#readAhead = new Map(blocks.map((block) => [block.first, block]));
  }

  /** Its content must be taken at once, because the next write may overwrite it. */
  find(first: number): UpcomingBlock | undefined {
    return this.#written.get(first) ?? this.#readAhead.get(first);
  }

  /** To be called after each read, with the `seq` that it ended before, and the queue's end. */
  noteReadUpTo(next: number, end: number): void {
    for (const blocks of [this.#written, this.#readAhead]) {
      for (const first of blocks.keys()) {
        if (first >= next) break;
        blocks.delete(first);
      }
    }
    this.#isReaderKeepingUp ||= end - next <= MAX_MESSAGES_BEHIND;
  }

  /** An empty ring starts at 0 again, so that a light load uses little of its memory. */
  #findRoom(length: number): number | undefined {
    if (this.#written.size >= MAX_WRITTEN_BLOCKS) return undefined;
    const [oldest] = this.#written.values();
    const end = this.#bufferEnd;
    if (!oldest) return length <= this.#bufferBytes ? 0 : undefined;
    if (end <= oldest.at) return end + length <= oldest.at ? end : undefined;
    if (end + length <= this.#bufferBytes) return end;
    return length <= oldest.at ? 0 : undefined;
  }
}

/** `slice` would fill the new array with zeros first. */
function copyOf(bytes: Uint8Array): Uint8Array {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
