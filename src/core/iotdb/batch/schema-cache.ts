import type { RejectCause } from "../../model/problem.ts";
import { type Category, type DataType, type Shape, targetKey } from "../../model/row.ts";
import { CompactMap } from "../../util/compact-map.ts";

const MAX_TARGETS = 50_000;
const MAX_SERIES = 200_000;
/** How long a target that made a request fail is kept out of the other targets' requests. */
const SEND_APART_MS = 60_000;

/** A series or column that IoTDB has, or that the gateway has decided to create. */
export interface KnownSeries {
  readonly type: DataType;
  readonly category: Category;
  /** When this was read or decided, by the wall clock. */
  readonly at: number;
  /** The gateway has chosen the type, and IoTDB has not yet confirmed a point for it. */
  readonly isNew?: boolean;
}

/** Why values cannot be stored. */
export interface RejectReason {
  readonly cause: RejectCause;
  readonly reason: string;
}

/** What the gateway remembers of one device or table between batches. */
export interface TargetSchema {
  readonly series: CompactMap<KnownSeries>;
  /** Names that IoTDB had no series for when it was asked. A placeholder for one of them needs no new lookup. */
  absent?: ReadonlySet<string>;
  /** Set once IoTDB has shown that the device's alignment differs from what its rows ask for. */
  aligned: boolean | undefined;
  /** When it last made a request fail, and the series that IoTDB refused then. */
  lastFailure: { readonly at: number; readonly refused: ReadonlyMap<string, RejectReason> | undefined } | undefined;
  /** Whether it had a failure the last time that it was written, however long ago that was. */
  lastWriteFailed: boolean;
  /** Its number of series when the cache last counted them. */
  countedSeries: number;
}

export function hasFailedRecently({ lastWriteFailed, lastFailure }: TargetSchema, now: number): boolean {
  return lastWriteFailed || (lastFailure !== undefined && lastFailure.at > now - SEND_APART_MS);
}

export function isAlignedTarget(shape: Shape, schema: TargetSchema | undefined): boolean {
  return schema?.aligned ?? (shape.model === "table" || shape.aligned);
}

/** The schemas that all sessions share. When it is full, it forgets the oldest first. */
export class SchemaCache {
  readonly #schemas = new CompactMap<TargetSchema>();
  #seriesCount = 0;

  getOrAdd(key: string): TargetSchema {
    let schema = this.#schemas.get(key);
    if (!schema) {
      schema = {
        series: new CompactMap(),
        aligned: undefined,
        lastFailure: undefined,
        lastWriteFailed: false,
        countedSeries: 0,
      };
      this.#schemas.set(key, schema);
    }
    return schema;
  }

  find(shape: Shape): TargetSchema | undefined {
    return this.#schemas.get(targetKey(shape), shape.targetHash);
  }

  /** Counts the series that a write has added to a schema, and makes room for them. */
  recount(key: string, schema: TargetSchema): void {
    const count = schema.series.size + (schema.absent?.size ?? 0);
    if (schema.countedSeries !== count && this.#schemas.get(key) === schema) {
      this.#seriesCount += count - schema.countedSeries;
      schema.countedSeries = count;
    }
    if (!this.#isOverLimit()) return;
    for (const [oldest, { countedSeries }] of this.#schemas) {
      this.#schemas.delete(oldest);
      this.#seriesCount -= countedSeries;
      if (!this.#isOverLimit()) return;
    }
  }

  #isOverLimit(): boolean {
    return this.#seriesCount > MAX_SERIES || this.#schemas.size > MAX_TARGETS;
  }
}
