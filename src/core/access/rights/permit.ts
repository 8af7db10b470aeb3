import type { WriteRights } from "../../model/accounts.ts";
import { excerpt } from "../../model/limits.ts";
import { splitPath, unquoteName } from "../../model/names.ts";
import { type Shape, type TableShape, type TreeShape, targetOf } from "../../model/row.ts";
import { treeShape } from "../../model/shapes.ts";

const ONE_LEVEL = Symbol("*");
const ALL_BELOW = Symbol("**");

/** Wildcards are symbols, so that no name can pass for one. */
type Pattern = readonly (string | symbol)[];

/** What is left of a shape that may not be written whole. */
export interface Cut {
  /** The places of the columns that may be written. */
  readonly kept: readonly number[];
  readonly shape: Shape;
  /** Why a column may not, by its place. */
  reason(column: number): string;
}

/** One publisher's rights, applied to shapes. */
export class Permit {
  readonly #paths: readonly Pattern[];
  readonly #tables: readonly Pattern[];
  readonly #explain: (target: string, model: Shape["model"]) => string;
  readonly #cuts = new WeakMap<Shape, Cut | null>();

  /** `fill` is applied to each name once it stands alone, so what it puts in can never add a level. */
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
  cut(shape: Shape): Cut | null {
    let cut = this.#cuts.get(shape);
    if (cut === undefined) {
      cut = shape.model === "tree" ? this.#cutTree(shape) : this.#cutTable(shape);
      this.#cuts.set(shape, cut);
    }
    return cut;
  }

  #cutTree(shape: TreeShape): Cut | null {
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

  #cutTable(shape: TableShape): Cut | null {
    if (this.#tables.some((table) => matches(table, [shape.database, shape.table]))) return null;
    return { kept: [], shape, reason: () => this.#explain(targetOf(shape), "table") };
  }
}

export function pick<T>(items: readonly T[], places: readonly number[]): T[] {
  return places.map((place) => items[place] as T);
}

function pattern(levels: readonly string[], toName: (level: string) => string): Pattern {
  return levels.map((level, index) => {
    if (level === "**" && index === levels.length - 1) return ALL_BELOW;
    return level === "*" ? ONE_LEVEL : toName(level);
  });
}

function matches(wanted: Pattern, names: readonly string[]): boolean {
  const fits = wanted.at(-1) === ALL_BELOW ? names.length >= wanted.length : names.length === wanted.length;
  return fits && wanted.every((level, index) => typeof level === "symbol" || level === names[index]);
}
