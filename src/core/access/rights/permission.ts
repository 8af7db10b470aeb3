import type { WriteRights } from "../../model/accounts.ts";
import { excerpt } from "../../model/limits.ts";
import { splitPath, unquoteName } from "../../model/names.ts";
import { type Shape, type TableShape, type TreeShape, targetOf } from "../../model/row.ts";
import { treeShape } from "../../model/shapes.ts";

const ONE_LEVEL = Symbol("*");
const ALL_BELOW = Symbol("**");

/** Wildcards are symbols, so that a name is never taken for a wildcard. */
type NamePattern = readonly (string | symbol)[];

/** The allowed part of a shape, of which some columns may not be written. */
export interface AllowedPart {
  /** The places of the columns that may be written. */
  readonly kept: readonly number[];
  readonly shape: Shape;
  /** Why the column at this place may not be written. */
  reason(column: number): string;
}

/** One publisher's rights, applied to shapes. */
export class WritePermission {
  readonly #paths: readonly NamePattern[];
  readonly #tables: readonly NamePattern[];
  readonly #explain: (target: string, model: Shape["model"]) => string;
  readonly #parts = new WeakMap<Shape, AllowedPart | null>();

  /** `fill` is applied to each name after the path is split, so the text that it puts in can never add a level. */
  constructor(
    rights: WriteRights,
    explain: (target: string, model: Shape["model"]) => string,
    fill = (name: string): string => name,
  ) {
    this.#paths = rights.paths.map((path) => pattern(splitPath(path), (level) => fill(unquoteName(level))));
    this.#tables = rights.tables.map((table) => pattern(table.split(/\.(.*)/s, 2), (name) => fill(name).toLowerCase()));
    this.#explain = explain;
  }

  /** Null if all of the shape may be written. */
  allowedPart(shape: Shape): AllowedPart | null {
    let part = this.#parts.get(shape);
    if (part === undefined) {
      part = shape.model === "tree" ? this.#allowedSeries(shape) : this.#allowedTable(shape);
      this.#parts.set(shape, part);
    }
    return part;
  }

  #allowedSeries(shape: TreeShape): AllowedPart | null {
    const device = splitPath(shape.device).map(unquoteName);
    const kept = shape.names.flatMap((name, column) => {
      const series = [...device, unquoteName(name)];
      return this.#paths.some((path) => matches(path, series)) ? [column] : [];
    });
    if (kept.length === shape.names.length) return null;
    return {
      kept,
      shape: treeShape({ ...shape, names: pick(shape.names, kept), types: pick(shape.types, kept) }),
      reason: (column) => this.#explain(excerpt(`${shape.device}.${shape.names[column]}`, 300), "tree"),
    };
  }

  #allowedTable(shape: TableShape): AllowedPart | null {
    if (this.#tables.some((table) => matches(table, [shape.database, shape.table]))) return null;
    return { kept: [], shape, reason: () => this.#explain(targetOf(shape), "table") };
  }
}

export function pick<T>(items: readonly T[], places: readonly number[]): T[] {
  return places.map((place) => items[place] as T);
}

function pattern(levels: readonly string[], toName: (level: string) => string): NamePattern {
  return levels.map((level, index) => {
    if (level === "**" && index === levels.length - 1) return ALL_BELOW;
    return level === "*" ? ONE_LEVEL : toName(level);
  });
}

function matches(wanted: NamePattern, names: readonly string[]): boolean {
  const fits = wanted.at(-1) === ALL_BELOW ? names.length >= wanted.length : names.length === wanted.length;
  return fits && wanted.every((level, index) => typeof level === "symbol" || level === names[index]);
}
