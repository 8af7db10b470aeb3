import type { Message } from "../../model/message.ts";
import type { Runtime } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { errorCode, errorText } from "../../util/errors.ts";
import { YIELD_AFTER_BYTES, yieldToIo } from "../../util/yield.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import { RecordReader } from "../blocks/records.ts";
import { scan } from "../blocks/scan.ts";
import type { Segment } from "../blocks/segments.ts";
import { type Page, SegmentReadError } from "./contract.ts";
import type { SegmentLog } from "./segment-log.ts";

/** Enough to read the backlog, the newest messages and skipped ranges side by side, and to find a batch in flight. */
const MAX_BOOKMARKS = 32;
const MAX_LEFTOVERS = 2;

interface Bookmark {
  readonly segment: Segment;
  readonly offset: number;
}

/** Finds messages by `seq`. It has no index: it remembers where recent reads stopped, or else scans one segment. */
export class SegmentReader {
  readonly #runtime: Runtime;
  readonly #log: SegmentLog;
  readonly #damagedBlocks: DamagedBlocks;
  readonly #records = new RecordReader();
  /** By the `seq` that is due at that offset. */
  readonly #bookmarks = new BoundedMap<number, Bookmark>(MAX_BOOKMARKS);
  /** The rest of a block that a page ended in, by its first `seq`. */
  readonly #leftovers = new BoundedMap<number, Message[]>(MAX_LEFTOVERS);

  constructor(runtime: Runtime, log: SegmentLog, damagedBlocks: DamagedBlocks) {
    this.#runtime = runtime;
    this.#log = log;
    this.#damagedBlocks = damagedBlocks;
  }

  async read(from: number, to: number, maxBytes: number): Promise<Page> {
    const page = new PageBuilder(Math.max(from, this.#log.start), Math.min(to, this.#log.end), maxBytes);
    const leftover = this.#leftovers.get(page.next);
    this.#leftovers.delete(page.next);
    if (leftover) this.#fill(page, leftover);
    try {
      while (!page.isFull) await this.#readSegment(page, this.#log.segments[this.#log.indexOf(page.next)] as Segment);
    } catch (error) {
      // What was read is returned. The next read starts at the fault, and reports it.
      if (page.messages.length === 0) throw error;
    }
    return { messages: page.messages, next: page.next };
  }

  /** A segment was rewritten, so its offsets have changed. */
  forget(segment: Segment): void {
    for (const [seq, bookmark] of this.#bookmarks) if (bookmark.segment === segment) this.#bookmarks.delete(seq);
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
        if (page.isFull) return;
        if (found.first + found.count <= page.next) continue;
        const content = found.content();
        this.#fill(page, this.#records.read(content, found.first).slice(page.next - found.first));
        if (page.isFull) {
          this.#bookmarks.set(found.first + found.count, { segment, offset: found.end });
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

  #fill(page: PageBuilder, messages: Message[]): void {
    const taken = page.take(messages);
    if (taken < messages.length) this.#leftovers.set(page.next, messages.slice(taken));
  }

  #offsetFor(seq: number, segment: Segment): number {
    let offset = 0;
    for (const [due, bookmark] of this.#bookmarks) {
      if (bookmark.segment === segment && due <= seq) offset = Math.max(offset, bookmark.offset);
    }
    return offset;
  }
}

class PageBuilder {
  readonly messages: Message[] = [];
  next: number;
  readonly #to: number;
  #roomBytes: number;

  constructor(from: number, to: number, maxBytes: number) {
    this.next = from;
    this.#to = to;
    this.#roomBytes = Math.max(1, maxBytes);
  }

  get isFull(): boolean {
    return this.next >= this.#to || this.#roomBytes <= 0;
  }

  skipTo(seq: number): void {
    this.next = Math.max(this.next, Math.min(seq, this.#to));
  }

  /** Takes from messages that start at `next`, and returns how many. */
  take(messages: readonly Message[]): number {
    const from = this.next;
    for (const message of messages) {
      if (this.isFull) break;
      this.messages.push(message);
      this.#roomBytes -= message.payload.length;
      this.next++;
    }
    return this.next - from;
  }
}
