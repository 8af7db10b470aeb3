/** Chooses the type of each series that does not exist yet, and limits how many one client may create. */
import type { Message } from "../../model/message.ts";
import type { Category, DataType, Precision, Row, Shape } from "../../model/row.ts";
import {
  convertValue,
  type Inference,
  inferType,
  isNoReading,
  isPlaceholder,
  TypeMismatch,
} from "../../model/values.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import type { RejectReason } from "./schema-cache.ts";
import type { TargetRows } from "./target-rows.ts";

const HOUR_MS = 3_600_000;
const MAX_CLIENTS = 10_000;

export interface TypingOptions {
  readonly inference: Inference;
  readonly precision: Precision;
  readonly newSeriesLimit: NewSeriesLimit;
  /** The types that this version of IoTDB lacks. */
  readonly missingTypes?: readonly DataType[];
  now(): number;
}

export function categoryIn(shape: Shape, index: number): Category {
  return (shape.model === "table" && shape.categories[index]) || "FIELD";
}

function hasUnknownName({ shapes, schema }: TargetRows): boolean {
  return shapes.some(({ names }) => names.some((name) => !schema.series.has(name)));
}

/** Whether there is a reading for a series that the gateway knows nothing of. */
export function hasUnknownSeries(target: TargetRows): boolean {
  const { series, absent } = target.schema;
  const isUnknown = ({ shape, values }: Row): boolean =>
    shape.names.some((name, index) => {
      const value = values[index] ?? null;
      return !isNoReading(value, shape.verbatim) && !series.has(name) && !(isPlaceholder(value) && absent?.has(name));
    });
  return hasUnknownName(target) && target.rows.some(isUnknown);
}

/** After a lookup, remembers the names that only had placeholders, since those start no series. */
export function noteAbsentSeries({ rows, schema }: TargetRows): void {
  const names = rows.flatMap(({ shape, values }) =>
    shape.names.filter((_, index) => isPlaceholder(values[index] ?? null)),
  );
  if (names.length === 0) return;
  schema.absent = new Set([...(schema.absent ?? []), ...names].filter((name) => !schema.series.has(name)));
}

/** Gives each new series the type of its first reading. Returns the series that got no type, each with the reason. */
export function typeNewSeries(
  target: TargetRows,
  options: TypingOptions,
): ReadonlyMap<string, RejectReason> | undefined {
  if (!hasUnknownName(target)) return undefined;
  const { series } = target.schema;
  const untyped = new Map<string, RejectReason>();
  for (const { shape, values, message } of target.rows) {
    for (const [index, name] of shape.names.entries()) {
      const value = values[index] ?? null;
      if (series.has(name) || target.restrictions.series?.has(name)) continue;
      const inferred = inferType(value, shape.verbatim, options.inference);
      if (!inferred) continue;
      const category = categoryIn(shape, index);
      const type: DataType = category === "FIELD" ? (shape.types[index] ?? inferred) : "STRING";
      const cell = convertValue(value, type, shape.verbatim, options.precision);
      const path = `${target.path}.${name}`;
      if (options.missingTypes?.includes(type)) untyped.set(name, missingType(path, type));
      else if (cell instanceof TypeMismatch) untyped.set(name, { cause: "type", reason: `${path} ${cell.reason}` });
      else if (!options.newSeriesLimit.allows(message))
        untyped.set(name, overLimit(path, options.newSeriesLimit.perHour));
      else series.set(name, { type, category, at: options.now(), isNew: true });
    }
  }
  return untyped;
}

function missingType(series: string, type: DataType): RejectReason {
  const remedy = "upgrade IoTDB to 1.3.3 or later, or create the series with another type, then replay";
  return { cause: "type", reason: `${series} would be a ${type} series, but this IoTDB has no such type; ${remedy}` };
}

function overLimit(series: string, limit: number): RejectReason {
  return {
    cause: "limit",
    reason:
      `${series} was not created, as its client is past the limit of ${limit} new series an hour; ` +
      "look for a counter or id in its topics or keys, or raise gateway_max_new_series, then replay",
  };
}

/** Keeps one client from flooding IoTDB's schema. It counts by arrival time, since a backlog may span many hours. */
export class NewSeriesLimit {
  /** 0 is no limit. */
  readonly perHour: number;
  readonly #hours = new BoundedMap<string, { readonly from: number; count: number }>(MAX_CLIENTS);

  constructor(perHour: number) {
    this.perHour = perHour;
  }

  /** Whether the message may create one more series, which is then counted. */
  allows({ origin, receivedAt, replayOf }: Message): boolean {
    if (this.perHour === 0 || replayOf !== undefined) return true;
    let hour = this.#hours.get(origin.clientId);
    if (!hour || Math.abs(receivedAt - hour.from) >= HOUR_MS) {
      hour = { from: receivedAt, count: 0 };
      this.#hours.set(origin.clientId, hour);
    }
    return ++hour.count <= this.perHour;
  }
}
