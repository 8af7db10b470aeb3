import { PbfReader } from "pbf";
import { MAX_READ_BACK_POINTS, type ReadBackPoint, type ServerInfo, type WriteResult } from "../../iotdb/contract.ts";
import { type Precision, type Row, type Time, UNITS_PER_MS } from "../../model/row.ts";
import type { BufferedLog, SavedLog } from "../../storage/blocks/buffered-log.ts";
import { type Range, RangeSet } from "../../util/range-set.ts";
import { NO_MESSAGE, RowReader, writeTablet } from "../row-records.ts";
import { LastRows, type SavedLastRows } from "./last-rows.ts";

/** The tail loses its oldest rows a slice at a time, so that its saved record stays small. */
const SLICES = 16;

/** The rows from a position up to the next slice. */
interface Slice {
  readonly from: number;
  /** What they took when they were sent to IoTDB. */
  readonly bytes: number;
  readonly messages: number;
  /** The latest time of a row, in ms. Earlier releases did not save it. */
  readonly newestMs?: number;
}

export type ServerSession = Pick<ServerInfo, "url" | "sessionId">;

export interface SavedTail {
  readonly log: SavedLog;
  readonly slices: readonly Slice[];
  readonly readBackPoints: readonly ReadBackPoint[];
  readonly resend: readonly Range[];
  readonly messagesPerRow: number;
  readonly lastRows: SavedLastRows;
  readonly newestDroppedMs?: number | undefined;
  readonly session?: ServerSession | undefined;
}

export interface TailPage {
  readonly range: Range;
  readonly rows: Row[];
}

/**
 * The rows that IoTDB confirmed last, which it may still have only in memory. They are kept as they were written,
 * so that no later change of routes, rights or plug-ins can change what is sent again. Each row has one position.
 */
export class Tail {
  /** The rows that must be sent again. */
  readonly resend: RangeSet;
  readonly log: BufferedLog;
  /** These are kept even if the tail is turned off. */
  readonly lastRows: LastRows;
  /** The points that show whether IoTDB still has the tail. Empty when no confirmed point is at risk. */
  readBackPoints: readonly ReadBackPoint[];
  /** The gateway's latest session with IoTDB. */
  session: ServerSession | undefined;
  readonly #maxSentBytes: number;
  #slices: Slice[];
  #messagesPerRow: number;
  /** The latest time of any row that has left the tail, if that is known. */
  #newestDroppedMs: number | undefined;

  constructor(log: BufferedLog, maxSentBytes: number, saved?: SavedTail) {
    this.log = log;
    this.lastRows = new LastRows(saved?.lastRows);
    this.#maxSentBytes = maxSentBytes;
    this.#slices = [...(saved?.slices ?? [])];
    this.readBackPoints = saved?.readBackPoints ?? [];
    this.resend = new RangeSet(saved?.resend);
    this.#messagesPerRow = saved?.messagesPerRow ?? 1;
    this.session = saved?.session;
    this.#newestDroppedMs = saved?.newestDroppedMs;
    if (!saved || maxSentBytes === 0) {
      this.#dropBefore(log.end);
      this.readBackPoints = [];
    }
  }

  /** About how many messages the rows in `resend` came from. */
  get messagesToResend(): number {
    return Math.max(Math.min(1, this.resend.size), Math.round(this.resend.size * this.#messagesPerRow));
  }

  /** Whether it has reached its size, and has begun to lose its oldest rows. */
  get isFilled(): boolean {
    return this.#maxSentBytes === 0 || this.log.start > 0;
  }

  /** Whether no row that has left the tail can have had this time. */
  isAfterDroppedRows(time: Time, precision: Precision): boolean {
    if (this.log.start === 0) return true;
    return this.#newestDroppedMs !== undefined && Number(time) / UNITS_PER_MS[precision] > this.#newestDroppedMs;
  }

  /** Adds what a write of this many messages has stored. */
  add(result: WriteResult, messages: number, precision: Precision): void {
    this.lastRows.note(result.tablets, precision);
    if (this.#maxSentBytes === 0 || result.tablets.length === 0) return;
    const { log } = this;
    const hasRoom = (this.#slices.at(-1)?.bytes ?? Number.POSITIVE_INFINITY) < this.#maxSentBytes / SLICES;
    const slice: Slice = (hasRoom && this.#slices.pop()) || { from: log.end, bytes: 0, messages: 0 };
    this.#slices.push({
      from: slice.from,
      bytes: slice.bytes + result.uncompressedBytes,
      messages: slice.messages + messages,
      newestMs: Math.max(slice.newestMs ?? 0, newestTimeOf(result.tablets) / UNITS_PER_MS[precision]),
    });
    // Memory is bounded even if the disk fails. The checkpoint reports the failure.
    if (log.isBackedUp) log.discardUnwritten();
    for (const tablet of result.tablets) {
      log.append(tablet.times.length, (output) => writeTablet(output, tablet, precision));
    }
    this.noteReadBackPoints(result.readBackPoints);
    while (this.#slices.slice(1).reduce((sum, { bytes }) => sum + bytes, 0) >= this.#maxSentBytes) {
      const { from } = this.#slices[1] as Slice;
      if (from > this.resend.first) break;
      this.#dropBefore(from);
    }
  }

  noteReadBackPoints(points: readonly ReadBackPoint[]): void {
    const renewed = new Set(points.map(({ target }) => target));
    const older = this.readBackPoints.filter(({ target }) => !renewed.has(target));
    this.readBackPoints = [...older, ...points].slice(-MAX_READ_BACK_POINTS);
  }

  /** Drops the oldest files, even if they wait for a resend, until the tail takes no more disk than this. */
  shrinkTo(maxBytes: number): void {
    const { log } = this;
    while (log.bytes > maxBytes && log.endOfSegmentAt(log.start) < log.end) {
      this.#dropBefore(log.endOfSegmentAt(log.start));
    }
  }

  /** Whether this session's number shows that its server has restarted since the previous session. */
  showsRestart({ url, sessionId }: ServerSession): boolean {
    return this.session?.url === url && sessionId <= this.session.sessionId;
  }

  /** Marks all rows to be sent again. */
  startResend(): void {
    const { start, end } = this.log;
    const messages = this.#slices.reduce((sum, slice) => sum + slice.messages, 0);
    this.#messagesPerRow = messages / Math.max(1, end - (this.#slices[0]?.from ?? start));
    this.resend.add([start, end]);
    this.readBackPoints = [];
  }

  /** Reads the start of a range: as many rows as take about `maxBytes` in a request. */
  async read([from, to]: Range, maxBytes: number, precision: Precision): Promise<TailPage> {
    const reader = new RowReader(precision);
    const rows: Row[] = [];
    let bytes = 0;
    for await (const { first, content } of this.log.read([from, to])) {
      for (const [index, row] of reader.read(new PbfReader(content), NO_MESSAGE).entries()) {
        if (first + index < from || first + index >= to) continue;
        if (bytes >= maxBytes) return { range: [from, first + index], rows };
        rows.push(row);
        bytes += sizeOf(row);
      }
    }
    return { range: [from, to], rows };
  }

  async save(): Promise<SavedTail> {
    const { readBackPoints, session } = this;
    const saved = { slices: [...this.#slices], readBackPoints, resend: this.resend.ranges, session };
    return {
      ...saved,
      messagesPerRow: this.#messagesPerRow,
      lastRows: this.lastRows.saved,
      newestDroppedMs: this.#newestDroppedMs,
      log: await this.log.save(),
    };
  }

  #dropBefore(position: number): void {
    this.log.start = Math.max(this.log.start, position);
    this.resend.remove([0, position]);
    for (const { from, newestMs } of this.#slices) {
      if (from < position && newestMs !== undefined)
        this.#newestDroppedMs = Math.max(this.#newestDroppedMs ?? 0, newestMs);
    }
    this.#slices = this.#slices.filter((_, index) => (this.#slices[index + 1]?.from ?? this.log.end) > position);
  }
}

function newestTimeOf(tablets: WriteResult["tablets"]): number {
  let newest: Time = 0;
  for (const { times } of tablets) for (const time of times) if (time > newest) newest = time;
  return Number(newest);
}

/** About the size of the payload that a row came from, which is the unit of a batch's size. */
function sizeOf({ values }: Row): number {
  const sizeOfValue = (value: Row["values"][number]): number =>
    typeof value === "string" || value instanceof Uint8Array ? 16 + value.length : 16;
  return values.reduce((sum: number, value) => sum + sizeOfValue(value), 64);
}
