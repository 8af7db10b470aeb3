import type { Message } from "../../model/message.ts";
import type { Runtime } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { NO_BYTES } from "../../util/byte-ranges.ts";
import { errorCode, errorText } from "../../util/errors.ts";
import { YIELD_AFTER_BYTES, yieldToIo } from "../../util/yield.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import { RecordCursor } from "../blocks/records.ts";
import { type Block, scan } from "../blocks/scan.ts";
import type { Segment } from "../blocks/segments.ts";
import { type Page, SegmentReadError } from "./contract.ts";
import type { SegmentLog } from "./segment-log.ts";
import type { UpcomingBlock, UpcomingBlocks } from "./upcoming-blocks.ts";

/** Enough to read the backlog, the newest messages and skipped ranges side by side, and to find a batch in flight. */
const MAX_BOOKMARKS = 32;
const MAX_LEFTOVERS = 2;
/** Enough for the pages of two batches. */
const MAX_PAGE_STARTS = 256;

interface Bookmark {
  readonly segment: Segment;
  readonly offset: number;
}

/** Finds messages by `seq`. It has no index: it remembers where recent reads stopped, or else scans one segment. */
export class SegmentReader {
  readonly #runtime: Runtime;
  readonly #log: SegmentLog;
  readonly #damagedBlocks: DamagedBlocks;
  readonly #upcoming: UpcomingBlocks;
  /** By the `seq` that is due at that offset. */
  readonly #bookmarks = new BoundedMap<number, Bookmark>(MAX_BOOKMARKS);
  /** The rest of a block that a page ended in, by its first `seq`. */
  readonly #leftovers = new BoundedMap<number, RecordCursor>(MAX_LEFTOVERS);
  /** The first messages of recent pages, without their payloads. */
  readonly #pageStarts = new BoundedMap<number, Message>(MAX_PAGE_STARTS);

  constructor(runtime: Runtime, log: SegmentLog, damagedBlocks: DamagedBlocks, upcoming: UpcomingBlocks) {
    this.#upcoming = upcoming;
    this.#runtime = runtime;
    this.#log = log;
    this.#damagedBlocks = damagedBlocks;
  }

  async read(from: number, to: number, maxBytes: number, enoughBytes = maxBytes): Promise<Page> {
    const page = new PageBuilder(Math.max(from, this.#log.start), Math.min(to, this.#log.end), maxBytes, enoughBytes);
    const leftover = this.#leftovers.get(page.next);
    this.#leftovers.delete(page.next);
    if (leftover) this.#fill(page, leftover);
    try {
      while (!page.hasEnough) {
        const cursor = this.#openUpcoming(page.next);
        if (cursor) this.#fill(page, cursor);
        else await this.#readSegment(page, this.#log.segments[this.#log.indexOf(page.next)] as Segment);
      }
      this.#upcoming.noteReadUpTo(page.next, this.#log.end);
    } catch (error) {
      // What was read is returned. The next read starts at the fault, and reports it.
      if (page.messages.length === 0) throw error;
    }
    const [first] = page.messages;
    if (first) this.#pageStarts.set(first.seq, { ...first, payload: NO_BYTES });
    return { messages: page.messages, next: page.next };
  }

  /** As `QueueReader.lend`, for about `enough` messages. Returns the `seq` after the last message that was taken. */
  lend(from: number, to: number, enough: number, take: (message: Message) => boolean): number {
    let next = from;
    while (next >= this.#log.start && next < to && next < from + enough) {
      const leftover = this.#leftovers.get(next);
      const block = leftover ? undefined : this.#upcoming.find(next);
      const cursor = leftover ?? (block && new RecordCursor(block.borrowed ?? block.content(), next, block.origins));
      if (!cursor) break;
      if (next === from) this.#pageStarts.set(from, { ...cursor.peek(), payload: NO_BYTES });
      this.#leftovers.delete(next);
      // Stopping inside a borrowed block would cost a copy of it.
      cursor.lend(block?.borrowed ? to : Math.min(to, from + enough), take);
      next = cursor.seq;
      if (cursor.isAtEnd) continue;
      this.#leftovers.set(next, block?.borrowed ? openAt(block, next) : cursor);
      break;
    }
    this.#upcoming.noteReadUpTo(next, this.#log.end);
    return next;
  }

  /** The first message from `seq` on, without its payload. The oldest unsent message is usually found in memory. */
  async peek(seq: number): Promise<Message | undefined> {
    const from = Math.max(seq, this.#log.start);
    const message =
      this.#pageStarts.get(from) ??
      (this.#leftovers.get(from) ?? this.#openUpcoming(from))?.peek() ??
      (await this.read(from, this.#log.end, 1)).messages[0];
    return message && { ...message, payload: NO_BYTES };
  }

  /** A segment was rewritten, so its offsets have changed. */
  forget(segment: Segment): void {
    for (const [seq, bookmark] of this.#bookmarks) if (bookmark.segment === segment) this.#bookmarks.delete(seq);
  }

  #openUpcoming(seq: number): RecordCursor | undefined {
    const block = this.#upcoming.find(seq);
    return block && openAt(block, seq);
  }

  async #readSegment(page: PageBuilder, segment: Segment): Promise<void> {
    const end = this.#log.endOf(segment);
    const part = { offset: this.#offsetFor(page.next, segment), end: segment.size };
    let bytesSinceYield = 0;
    let explained = false;
    const skipTo = (next: number): void => {
      if (next > page.next && !explained) {
        this.#damagedBlocks.noteMissing(`Messages up to number ${next - 1} are missing from or after ${segment.path}`);
      }
      page.skipTo(next);
      explained = false;
    };
    try {
      for await (const found of scan(this.#runtime, segment.path, part)) {
        if (found.kind === "damage") {
          await this.#damagedBlocks.keep(segment.path, found, "Their messages are lost, and all others are sent.");
          explained = true;
          continue;
        }
        if (found.first >= end) break;
        skipTo(found.first);
        if (page.hasEnough) return;
        if (found.first + found.count <= page.next) continue;
        const content = found.content();
        this.#fill(page, new RecordCursor(content, found.first));
        if (page.hasEnough) {
          this.#stopAfter(found, segment, end);
          return;
        }
        bytesSinceYield += content.length;
        if (bytesSinceYield < YIELD_AFTER_BYTES) continue;
        bytesSinceYield = 0;
        await yieldToIo(this.#runtime.clock);
      }
    } catch (error) {
      const code = errorCode(error);
      if (code === undefined) throw error;
      if (code !== "ENOENT") throw new SegmentReadError(`${segment.path} cannot be read: ${errorText(error)}`, end);
    }
    skipTo(end);
  }

  /** Keeps the blocks that were read from the file along with this one, and notes where to go on. */
  #stopAfter(block: Block, segment: Segment, end: number): void {
    const following = block.following().filter(({ first, count }) => count > 0 && first + count <= end);
    this.#upcoming.setReadAhead(following);
    for (const { first, count, end: offset } of [block, ...following.slice(-1)]) {
      this.#bookmarks.set(first + count, { segment, offset });
    }
  }

  #fill(page: PageBuilder, cursor: RecordCursor): void {
    page.take(cursor);
    if (!cursor.isAtEnd) this.#leftovers.set(cursor.seq, cursor);
  }

  #offsetFor(seq: number, segment: Segment): number {
    let offset = 0;
    for (const [due, bookmark] of this.#bookmarks) {
      if (bookmark.segment === segment && due <= seq) offset = Math.max(offset, bookmark.offset);
    }
    return offset;
  }
}

/** A cursor on a copy of the block, which stays valid. */
function openAt(block: UpcomingBlock, seq: number): RecordCursor {
  const cursor = new RecordCursor(block.content(), block.first, block.origins);
  cursor.skipTo(seq);
  return cursor;
}

class PageBuilder {
  readonly messages: Message[] = [];
  next: number;
  readonly #to: number;
  readonly #maxBytes: number;
  readonly #enoughBytes: number;
  #bytes = 0;

  constructor(from: number, to: number, maxBytes: number, enoughBytes: number) {
    this.next = from;
    this.#to = to;
    this.#maxBytes = Math.max(1, maxBytes);
    this.#enoughBytes = Math.max(1, Math.min(maxBytes, enoughBytes));
  }

  /** Whether it needs no further block. */
  get hasEnough(): boolean {
    return this.next >= this.#to || this.#bytes >= this.#enoughBytes;
  }

  skipTo(seq: number): void {
    this.next = Math.max(this.next, Math.min(seq, this.#to));
  }

  /** Takes the messages from `next` on, as many as fit. */
  take(cursor: RecordCursor): void {
    while (!cursor.isAtEnd && this.next < this.#to && this.#bytes < this.#maxBytes) {
      const message = cursor.next();
      if (message.seq < this.next) continue;
      this.messages.push(message);
      this.#bytes += message.payload.length;
      this.next++;
    }
  }
}
