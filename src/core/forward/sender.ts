import type { TotalsQuery } from "../iotdb/batch/series-totals.ts";
import type { ServerInfo, WriteResult, Writer } from "../iotdb/contract.ts";
import { type Row, targetOf } from "../model/row.ts";
import type { Runtime } from "../ports.ts";
import { backoff } from "../util/backoff.ts";
import type { ForwardMonitor } from "./monitor.ts";
import type { Pace } from "./pace.ts";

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

  /** Writes the rows, except those of stuck targets. `full` says that more was waiting than the batch could take. */
  async send(rows: readonly Row[], full: boolean): Promise<SendResult> {
    const { clock, crypto } = this.#runtime;
    const stuck = this.#parts.stuckTargets();
    const free = stuck.size === 0 ? rows : rows.filter(({ shape }) => !stuck.has(targetOf(shape)));
    const result = await this.write(free, full);
    if (free.length === rows.length && result.postponed.size === 0) return { ...result, waiting: [] };

    if (result.rows === 0) this.stalls++;
    if (result.rows === 0 && free.length > 0 && full) {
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
    const startedAt = clock.monotonic();
    try {
      const result = rows.length > 0 ? await this.#writer.write(rows) : NOTHING_WRITTEN;
      const endedAt = clock.monotonic();
      pace.wrote(startedAt, endedAt, result.bytes, full, result.tablets.length);
      if (rows.length > 0) monitor.wrote(result, (endedAt - startedAt) / 1000);
      if (result.bytes > 0) this.answeredAt = endedAt;
      if (result.rows > 0) this.stalls = 0;
      return result;
    } catch (error) {
      this.isBroken = true;
      pace.failed();
      throw error;
    }
  }
}
