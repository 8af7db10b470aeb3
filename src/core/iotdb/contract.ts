import type { AccountLookup } from "../model/accounts.ts";
import type { Problem } from "../model/problem.ts";
import type { DataType, Precision, Row, Shape } from "../model/row.ts";
import type { PackedRows } from "./batch/packed-rows.ts";
import type { TotalsQuery } from "./batch/series-totals.ts";
import type { Tablet } from "./batch/tablet.ts";

export type OutageKind = "unreachable" | "timeout" | "tls" | "protocol" | "login" | "rights" | "read-only" | "server";

/** Nothing can be written now, through no fault of the data. The message gives the cause and the remedy. */
export class OutageError extends Error {
  override name = "OutageError";
  readonly kind: OutageKind;

  constructor(kind: OutageKind, message: string) {
    super(message);
    this.kind = kind;
  }

  /** The message is the cause, and then the remedy, which starts at the last "Check", or else is the last sentence. */
  get parts(): { readonly cause: string; readonly remedy: string | undefined } {
    const [, cause = this.message, remedy] =
      /^(.*\.) (Check .*)$/s.exec(this.message) ?? /^(.*\.) ([A-Z].*)$/s.exec(this.message) ?? [];
    return { cause, remedy };
  }
}

/** One line of `check --connect`. */
export interface ConnectionFinding {
  readonly ok: boolean;
  readonly text: string;
  readonly remedy?: string;
}

export interface ServerInfo {
  /** `host:port`. */
  readonly url: string;
  readonly version: string;
  readonly precision: Precision;
  /** A server counts these up from its start, so a lower one than before shows a restart. */
  readonly sessionId: number;
}

/** A point that IoTDB confirmed, as JSON that can be saved. If it can be read, so can its device's earlier points. */
export interface ReadBackPoint {
  readonly target: string;
  /** Opaque to all but the writer. */
  readonly point: string;
}

export const MAX_READ_BACK_POINTS = 32;

export interface WriteResult {
  /** Values and rows that will never be taken as they are. The rest of their rows and messages was written. */
  readonly problems: readonly Problem[];
  /** Devices or tables (`targetOf`) that failed in a way that may pass while others worked, each with the reason. */
  readonly postponed: ReadonlyMap<string, string>;
  readonly rows: number;
  readonly points: number;
  /** Bytes sent to IoTDB. */
  readonly bytes: number;
  /** The same, as if compression were off. This is a measure of how much IoTDB has to buffer. */
  readonly uncompressedBytes: number;
  /** The last point of up to 32 devices, spread over the databases that were written. */
  readonly readBackPoints: readonly ReadBackPoint[];
  /** Exactly what IoTDB confirmed: each value in its series' type, and none that was refused or postponed. */
  readonly tablets: readonly Tablet[];
}

/** A session with one DataNode. One call at a time; after an OutageError, close it and open another. */
export interface Writer {
  readonly server: ServerInfo;
  /** Every row ends as written, a problem, or postponed. Throws OutageError, having written any part of them. */
  write(rows: readonly Row[]): Promise<WriteResult>;
  /** An empty store for the rows of a batch of about this many messages. It may be called at any time. */
  newPackedRows(messages: number): PackedRows;
  /** Writes tablets of packed rows. If the result has no tablets, IoTDB has not stored them all. Throws OutageError. */
  writePacked(tablets: readonly Tablet[]): Promise<WriteResult>;
  /** Whether every one can be read back. False too when there is no way to tell. */
  canReadBack(points: readonly ReadBackPoint[]): Promise<boolean>;
  /** How many of the queries, from the first on, it answers with the same totals. To be called after a `ping`. */
  countMatching(queries: readonly TotalsQuery[]): Promise<number>;
  /**
   * Gives the cluster's DataNodes that are down, if the account may ask. With a single one, it only checks the
   * connection with a few bytes, and not even that if the server has just answered another call.
   */
  ping(hasJustAnswered?: boolean): Promise<{ readonly nodesDown: readonly string[] }>;
  /** Calls back if the server closes the connection, even while no call is under way. */
  onLost(listener: () => void): void;
  close(): void;
}

export type SeriesType = readonly [series: string, type: DataType];

export interface Iotdb extends AccountLookup {
  /** Tries each of `gateway_iotdb_urls` once, starting after the last that failed. Throws OutageError. */
  openWriter(): Promise<Writer>;
  /** Which of these paths have series below them. It asks on a session of its own. Throws OutageError. */
  findDevices(paths: readonly string[]): Promise<ReadonlySet<string>>;
  /** The types of those series that exist. It asks on a session of its own. Throws OutageError. */
  readTypes(shapes: readonly Shape[]): Promise<{ readonly types: SeriesType[]; readonly precision: Precision }>;
  /** The same without asking, for the series that the gateway has written to since it started. */
  cachedTypes(shapes: readonly Shape[]): SeriesType[];
}
