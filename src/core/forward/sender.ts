import type { PackedRows } from "../iotdb/batch/packed-rows.ts";
import type { TotalsQuery } from "../iotdb/batch/series-totals.ts";
import type { ServerInfo, WriteResult, Writer } from "../iotdb/contract.ts";
import { type Row, type Shape, targetOf } from "../model/row.ts";
import type { Runtime } from "../ports.ts";
import { backoff } from "../util/backoff.ts";
import type { ForwardMonitor } from "./monitor.ts";
import type { Pace, PackedPart } from "./pace.ts";

const NOTHING_WRITTEN: WriteResult = {
  problems: [],
  postponed: new Map(),
  rows: 0,
  points: 0,
  bytes: 0,
  uncompressedBytes: 0,
  readBackPoints: [],
  tablets: [],
};

export interface SenderParts {
  readonly pace: Pace;
  readonly monitor: ForwardMonitor;
  /** The targets that have postponed rows, which their newer rows must not overtake. */
  stuckTargets(): ReadonlyMap<string, unknown>;
}

export interface SendResult extends WriteResult {
  /** The rows that have to be postponed, in their order. */
  readonly waiting: readonly Row[];
}

/** What `sendPacked` has sent. It is paced and counted together with the write that follows. */
interface SentPacked extends PackedPart {
  readonly startedAt: number;
  readonly rows: number;
  readonly points: number;
}

/** All writes of one session go through here, to be timed, paced and counted. */
export class Sender {
  /** A write has thrown, so the connection is in an unknown state and must be closed. */
  isBroken = false;
  /** The batches in a row that had rows, of which none was stored. */
  stalls = 0;
  /** When IoTDB last answered a write, on the monotonic clock. */
  answeredAt = Number.NEGATIVE_INFINITY;
  readonly #runtime: Runtime;
  readonly #parts: SenderParts;
  readonly #writer: Writer;
  #sentPacked: SentPacked | undefined;

  constructor(runtime: Runtime, parts: SenderParts, writer: Writer) {
    this.#runtime = runtime;
    this.#parts = parts;
    this.#writer = writer;
  }

  get server(): ServerInfo {
    return this.#writer.server;
  }

  /** How large the next batch may be. */
  get batchBytes(): number {
    return this.#parts.pace.batchBytes;
  }

  get packedBatchBytes(): number {
    return this.#parts.pace.packedBatchBytes;
  }

  newPackedRows(messages: number): PackedRows {
    return this.#writer.newPackedRows(messages);
  }

  isStuck(shape: Shape): boolean {
    const stuck = this.#parts.stuckTargets();
    return stuck.size > 0 && stuck.has(targetOf(shape));
  }

  /** Returns whether IoTDB stored them all. `stored` is awaited after each request that it has confirmed. */
  async sendPacked(packed: PackedRows, stored: (result: WriteResult) => Promise<void>): Promise<boolean> {
    const { clock } = this.#runtime;
    const sent = { startedAt: clock.monotonic(), bytes: 0, tablets: 0, rows: 0, points: 0 };
    let [rows, points] = [0, 0];
    this.#sentPacked = sent;
    for (const tablets of packed.requests()) {
      const result = await this.#noteFailure(this.#writer.writePacked(tablets));
      sent.bytes += result.bytes;
      if (result.tablets.length === 0) return false;
      sent.tablets += tablets.length;
      rows += result.rows;
      points += result.points;
      await stored(result);
    }
    // Rows are counted only now, because after a failure they are all written again.
    this.#sentPacked = { ...sent, rows, points };
    return true;
  }

  /** Writes the rows, except those of stuck targets. `full` says that more was waiting than the batch could take. */
  async send(rows: readonly Row[], full: boolean): Promise<SendResult> {
    const { clock, crypto } = this.#runtime;
    const stuck = this.#parts.stuckTargets();
    const free = stuck.size === 0 ? rows : rows.filter(({ shape }) => !stuck.has(targetOf(shape)));
    const packedRows = this.#sentPacked?.rows ?? 0;
    const result = await this.write(free, full);
    if (free.length === rows.length && result.postponed.size === 0) return { ...result, waiting: [] };

    const isStalled = packedRows + result.rows === 0;
    if (isStalled) this.stalls++;
    if (isStalled && free.length > 0 && full) {
      // While IoTDB takes nothing, the backlog should not be sent over the uplink at full speed.
      this.#parts.pace.waitUntil(clock.monotonic() + backoff(this.stalls, 100, 2000, crypto));
    }
    const waits = (target: string): boolean => stuck.has(target) || result.postponed.has(target);
    return { ...result, waiting: rows.filter(({ shape }) => waits(targetOf(shape))) };
  }

  countMatching(queries: readonly TotalsQuery[]): Promise<number> {
    return this.#writer.countMatching(queries);
  }

  /** Writes all the rows. */
  async write(rows: readonly Row[], full: boolean): Promise<WriteResult> {
    const { clock } = this.#runtime;
    const { pace, monitor } = this.#parts;
    const packed = this.#sentPacked;
    this.#sentPacked = undefined;
    const startedAt = packed?.startedAt ?? clock.monotonic();
    const result = rows.length > 0 ? await this.#noteFailure(this.#writer.write(rows)) : NOTHING_WRITTEN;
    const endedAt = clock.monotonic();
    const total = (field: "rows" | "points" | "bytes"): number => result[field] + (packed?.[field] ?? 0);
    const whole = { postponed: result.postponed, rows: total("rows"), points: total("points"), bytes: total("bytes") };
    pace.wrote(startedAt, endedAt, result.bytes, full, result.tablets.length, packed);
    if (rows.length > 0 || packed) monitor.wrote(whole, (endedAt - startedAt) / 1000);
    if (whole.bytes > 0) this.answeredAt = endedAt;
    if (whole.rows > 0) this.stalls = 0;
    return result;
  }

  #noteFailure(write: Promise<WriteResult>): Promise<WriteResult> {
    return write.catch((error: unknown) => {
      this.isBroken = true;
      this.#parts.pace.failed();
      throw error;
    });
  }
}
