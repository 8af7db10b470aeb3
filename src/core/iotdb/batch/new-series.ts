import type { Category, DataType, Precision, Row, Shape } from "../../model/row.ts";
import { convertValue, type Inference, inferType, isNoReading, TypeMismatch } from "../../model/values.ts";
import type { Parcel } from "./parcel.ts";
import type { Refusal } from "./schema-cache.ts";
import type { SeriesGuard } from "./series-guard.ts";

export interface Typing {
  readonly inference: Inference;
  readonly precision: Precision;
  readonly guard: SeriesGuard;
  now(): number;
}

export function categoryIn(shape: Shape, index: number): Category {
  return (shape.model === "table" && shape.categories[index]) || "FIELD";
}

function lacksSeries({ shapes, schema }: Parcel): boolean {
  return shapes.some(({ names }) => names.some((name) => !schema.series.has(name)));
}

/** Whether there is a reading for a series that the gateway knows nothing of. */
export function hasUnknownSeries(parcel: Parcel): boolean {
  const { series } = parcel.schema;
  const isUnknown = ({ shape, values }: Row): boolean =>
    shape.names.some((name, index) => !isNoReading(values[index] ?? null, shape.verbatim) && !series.has(name));
  return lacksSeries(parcel) && parcel.rows.some(isUnknown);
}

/** Gives each new series the type of its first reading. Returns why any are left without one. */
export function typeNewSeries(parcel: Parcel, typing: Typing): ReadonlyMap<string, Refusal> | undefined {
  if (!lacksSeries(parcel)) return undefined;
  const { series } = parcel.schema;
  const untyped = new Map<string, Refusal>();
  for (const { shape, values, message } of parcel.rows) {
    for (const [index, name] of shape.names.entries()) {
      const value = values[index] ?? null;
      if (series.has(name) || parcel.refusals?.has(name)) continue;
      const inferred = inferType(value, shape.verbatim, typing.inference);
      if (!inferred) continue;
      const category = categoryIn(shape, index);
      const type: DataType = category === "FIELD" ? (shape.types[index] ?? inferred) : "STRING";
      const cell = convertValue(value, type, shape.verbatim, typing.precision);
      if (cell instanceof TypeMismatch)
        untyped.set(name, { cause: "type", reason: `${parcel.target}.${name} ${cell.reason}` });
      else if (typing.guard.admit(message)) series.set(name, { type, category, at: typing.now() });
      else untyped.set(name, overLimit(`${parcel.target}.${name}`, typing.guard.limit));
    }
  }
  return untyped;
}

function overLimit(series: string, limit: number): Refusal {
  return {
    cause: "limit",
    reason:
      `${series} was not created, as its client is past the limit of ${limit} new series an hour; ` +
      "look for a counter or id in its topics or keys, or raise gateway_max_new_series, then replay",
  };
}
