/** Matches the values of a shape with the columns of a tablet. */
import type { Row } from "../../model/row.ts";
import { inferType } from "../../model/values.ts";
import type { Cell } from "../client/data-types.ts";
import { categoryIn, type Typing } from "./new-series.ts";
import type { Parcel } from "./parcel.ts";
import type { Refusal, Series } from "./schema-cache.ts";
import type { Column } from "./tablet.ts";

const FLOAT_TRUSTED_MS = 60_000;

export interface OpenColumn extends Column, Series {
  readonly cells: Cell[];
}

/** Where one of a shape's values goes: to a column, or else to the rejects. */
export interface Slot {
  readonly index: number;
  readonly isTag: boolean;
  /** Whether a value here is enough to make a row. */
  readonly isReading: boolean;
  readonly column: OpenColumn | undefined;
  readonly refusal: Refusal | undefined;
}

/** The slots for rows like this one. `columns` has an entry for each of `names`. */
export function slotsFor(
  parcel: Parcel,
  row: Row,
  names: readonly string[],
  columns: readonly (OpenColumn | undefined)[],
  typing: Typing,
): Slot[] {
  const { shape } = row;
  const hasFields = shape.model === "tree" || shape.categories.includes("FIELD");
  const slots: Slot[] = [];
  for (let position = 0; position < names.length; position++) {
    const name = names[position] as string;
    const index = names === shape.names ? position : indexesOf(shape.names).get(name);
    if (index === undefined) continue;
    const category = categoryIn(shape, index);
    const isTag = category === "TAG";
    let column = columns[position];
    let refusal = parcel.refusals?.get(name) ?? parcel.untyped?.get(name);
    if (column && isTag && column.category !== "TAG") {
      // As anything else it would no longer tell devices apart, and their rows would overwrite each other.
      refusal = { cause: "type", reason: `${parcel.target}.${name} has the category ${column.category}, not TAG` };
      parcel.doubt(column.at);
      column = undefined;
    }
    if (column && mayBeOutdated(column, row, index, typing)) parcel.doubt(column.at);
    slots.push({ index, isTag, isReading: category === "FIELD" || !hasFields, column, refusal });
  }
  return slots;
}

/** The cases where IoTDB would take a value by an outdated type without a word, and store it badly. */
function mayBeOutdated({ type, at }: Series, { shape, values }: Row, index: number, typing: Typing): boolean {
  // If the series is a DOUBLE by now, it would get a rounded value.
  if (type === "FLOAT") return Math.abs(typing.now() - at) > FLOAT_TRUSTED_MS;
  if (type !== "TEXT" || shape.types[index] === "TEXT") return false;
  // People delete a series that became TEXT by accident, and it would be made as TEXT again.
  return (inferType(values[index] ?? null, shape.verbatim, typing.inference) ?? "TEXT") !== "TEXT";
}

const indexes = new WeakMap<readonly string[], Map<string, number>>();

function indexesOf(names: readonly string[]): Map<string, number> {
  let byName = indexes.get(names);
  if (!byName) {
    byName = new Map(names.map((name, index) => [name, index]));
    indexes.set(names, byName);
  }
  return byName;
}
