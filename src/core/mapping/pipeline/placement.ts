/** The last step: decides a row's device or table, and the names and types of its columns. */

import type { Decimal } from "../../model/decimal.ts";
import { MAX_NAME_LENGTH, MAX_TAG_LENGTH, quoted } from "../../model/limits.ts";
import { columnName, deviceBelow, nodeName, tableName } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import type { Category, DataType, ExceptionRule, Shape } from "../../model/row.ts";
import { tableKey } from "../../model/row.ts";
import { tableShape, treeShape } from "../../model/shapes.ts";
import { CompactMap } from "../../util/compact-map.ts";
import { findSetting } from "../routes/patterns.ts";
import type { Route, TargetRules, ValueRules } from "../routes/route.ts";
import { fill, type ReferenceValues, type Template } from "../routes/template.ts";
import { planValues, type ValueColumn } from "./values.ts";

/** A device, or a table with the values of the route's tags. */
export interface RowTarget {
  /** The whole, quoted path of the device, or the name of the table. */
  readonly name: string;
  /** Only for a table. */
  readonly database: string | undefined;
  readonly tags: readonly string[];
  /** Equal for equal targets. */
  readonly id: string;
}

/** Where a format would put its rows if the route did not say. */
export interface DefaultTarget {
  /** Asked only if it is needed, since it may throw. */
  device(): string;
  readonly database?: string | undefined;
  readonly table?: string | undefined;
}

/** Throws PayloadError if the device or table cannot be named. */
export function findTarget(rules: TargetRules, values: ReferenceValues, prefix: string, own: DefaultTarget): RowTarget {
  const database = rules.database ? tableName(fill(rules.database, values)) : own.database;
  const table = rules.table ? tableName(fill(rules.table, values)) : own.table;
  if (database !== undefined && table !== undefined) {
    const tags = [...rules.tags.values()].map((tag) => fillTag(tag, values));
    return { name: table, database, tags, id: JSON.stringify([database, table, ...tags]) };
  }
  // A level that an empty topic level leaves empty is skipped.
  const levels = rules.device?.levels.map((level) => fill(level, values)).filter((level) => level !== "");
  const device = levels ? deviceBelow(rules.device?.absolute ? "root" : prefix, levels) : own.device();
  return { name: device, database: undefined, tags: [], id: device };
}

/** Every row repeats its tags, so a long one would cost far more than its payload did. */
function fillTag(template: Template, values: ReferenceValues): string {
  const text = fill(template, values);
  if (text.length <= MAX_TAG_LENGTH) return text;
  throw new PayloadError(`the tag ${quoted(text)} is longer than the limit of ${MAX_TAG_LENGTH} characters`, "limit");
}

/** A value that a format offers as a column. */
export interface OfferedColumn {
  /** The value's place among those of its record or row. */
  readonly index: number;
  /** Plain text, not yet quoted. */
  readonly name: string;
  /** What the route's options may call it. The first is its name, with dots between nested keys. */
  readonly paths: readonly string[];
  readonly type?: DataType | undefined;
  readonly category?: Category | undefined;
}

export interface PlacedColumn extends ValueColumn {
  readonly index: number;
  /** Ready to send. */
  readonly name: string;
  readonly category: Category;
  readonly deadband: Decimal | undefined;
}

/** What the format says about all the columns of a row. */
export interface RowTraits {
  readonly isTable: boolean;
  readonly verbatim?: boolean | undefined;
  readonly aligned?: boolean | undefined;
}

/** The columns of a row, apart from the route's tags. They do not depend on its device, so many devices share them. */
export class RowColumns {
  readonly columns: readonly PlacedColumn[];
  /** Why other columns are left out. */
  readonly errors: readonly PayloadError[];
  readonly traits: RowTraits;
  readonly #shapes = new CompactMap<Shape>();
  readonly #route: Route;

  constructor(route: Route, traits: RowTraits, columns: readonly PlacedColumn[], errors: readonly PayloadError[] = []) {
    this.#route = route;
    this.traits = traits;
    this.columns = columns;
    this.errors = errors;
  }

  /** `onNew` is called when it has to remember one more shape. */
  shapeAt({ name, database }: RowTarget, onNew?: () => void): Shape {
    const key = database === undefined ? name : tableKey(database, name);
    let shape = this.#shapes.get(key);
    if (!shape) {
      shape = this.#newShape(name, database);
      this.#shapes.set(shape.model === "tree" ? shape.device : key, shape);
      onNew?.();
    }
    return shape;
  }

  #newShape(name: string, database: string | undefined): Shape {
    const { verbatim, aligned } = this.traits;
    const { target } = this.#route;
    const tags = [...target.tags.keys()].map((name) => ({ name, type: "STRING", category: "TAG" }) as const);
    const all = [...tags, ...this.columns];
    const exceptions = this.#exceptionRule();
    const parts = { names: all.map(({ name }) => name), types: all.map(({ type }) => type), verbatim, exceptions };
    if (database === undefined) return treeShape({ ...parts, device: name, aligned: target.aligned ?? aligned });
    return tableShape({ ...parts, database, table: name, categories: all.map(({ category }) => category) });
  }

  #exceptionRule(): ExceptionRule | undefined {
    const { minIntervalMs, maxIntervalMs } = this.#route.values;
    if (minIntervalMs === 0 && !this.columns.some(({ deadband }) => deadband)) return undefined;
    const deadbands = new Map(this.columns.flatMap(({ name, deadband }) => (deadband ? [[name, deadband]] : [])));
    return { deadbands, minIntervalMs, maxIntervalMs };
  }
}

/** Whether `include` and `exclude` keep a field that goes by these paths. */
export function isIncluded({ include, exclude }: ValueRules, paths: readonly string[]): boolean {
  const matches = (pattern: (typeof exclude)[number]): boolean => paths.some((path) => pattern.match(path));
  return (include?.some(matches) ?? true) && !exclude.some(matches);
}

/** Applies the route to the columns that a format offers. Throws PayloadError if a tag cannot be named. */
export function placeColumns(route: Route, traits: RowTraits, offered: readonly OfferedColumn[]): RowColumns {
  /** What each name was made from. */
  const origins = new Map([...route.target.tags.keys()].map((tag) => [tag, `tag.${tag}`]));
  const columns: PlacedColumn[] = [];
  const errors: PayloadError[] = [];
  for (const offer of offered) {
    const { index, category = "FIELD" } = offer;
    const paths = offer.paths.map((path) => path.slice(0, MAX_NAME_LENGTH + 1));
    // Without one of its tags, a row would overwrite that of another device.
    if (category !== "TAG" && !isIncluded(route.values, paths)) continue;
    try {
      const label = renamed(route.values, offer.name, paths);
      const name = traits.isTable ? columnName(label) : nodeName(label);
      const earlier = origins.get(name);
      if (earlier !== undefined) throw collision(name, earlier, paths[0] ?? "");
      origins.set(name, paths[0] ?? "");
      const isField = category === "FIELD";
      const { type, rule } = isField
        ? planValues(route.values, paths, offer.type)
        : { type: offer.type, rule: undefined };
      const allPaths = label === offer.name ? paths : [label, ...paths];
      const setType = isField ? findSetting(route.values.types, allPaths) : undefined;
      const deadband = isField ? findSetting(route.values.deadbands, allPaths)?.value : undefined;
      columns.push({ index, name, label: offer.name, category, type: setType?.value ?? type, rule, deadband });
    } catch (error) {
      if (category === "TAG" || !(error instanceof PayloadError)) throw error;
      errors.push(error);
    }
  }
  return new RowColumns(route, traits, columns, errors);
}

/** A `*` in the new name stands for what the pattern's `*` matched. The fields inside a renamed one keep their ends. */
function renamed({ renames }: ValueRules, name: string, paths: readonly string[]): string {
  const found = findSetting(renames, paths);
  if (!found) return name;
  const { value, starred, path, length } = found;
  // A name and its path differ only in their separators, so their ends have the same length.
  const end = name.slice(name.length - (path.length - length));
  if (starred === undefined) return value + end;
  const start = path.lastIndexOf(starred, length - starred.length);
  return value.replace("*", () => (path === paths[0] ? name.slice(start, start + starred.length) : starred)) + end;
}

function collision(name: string, first: string, second: string): PayloadError {
  const fault = first === second ? `${quoted(first)} appears twice` : `${quoted(first)} and ${quoted(second)} collide`;
  return new PayloadError(
    `${fault}: both have the name ${name}, and only the first is stored (duplicate name)`,
    "name",
  );
}
