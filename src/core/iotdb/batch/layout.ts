/** Decides which rows and columns of a device or table share a tablet. */
import type { Row, Shape } from "../../model/row.ts";
import { orderByTime } from "./tablet.ts";

/** A table's tablet may have this many cells for each one that is filled, once it is past `SMALL_CELLS`. */
const MAX_SPARSENESS = 4;
const SMALL_CELLS = 4096;

export interface TabletLayout {
  readonly names: readonly string[];
  readonly rows: readonly Row[];
}

export function layOut(rows: readonly Row[], shapes: readonly Shape[]): TabletLayout[] {
  const sorted = orderByTime(rows.map(({ time }) => time))?.map((index) => rows[index] as Row) ?? rows;
  const [first] = shapes;
  if (first && shapes.length === 1) return [{ names: first.names, rows: sorted }];
  return first?.model === "tree" ? bySeries(sorted, shapes) : byWholeRows(sorted);
}

/** Series that are in the same shapes go together. That leaves no gaps, and puts each series in just one tablet. */
function bySeries(rows: readonly Row[], shapes: readonly Shape[]): TabletLayout[] {
  const shapesOfName = new Map<string, number[]>();
  for (const [index, { names }] of shapes.entries()) {
    for (const name of names) append(shapesOfName, name, index);
  }
  const layouts: TabletLayout[] = [];
  const listsOfShape = new Map<Shape | undefined, Row[][]>();
  for (const group of Map.groupBy(shapesOfName, ([, indexes]) => indexes.join()).values()) {
    const list: Row[] = [];
    layouts.push({ names: group.map(([name]) => name), rows: list });
    for (const index of group[0]?.[1] ?? []) append(listsOfShape, shapes[index], list);
  }
  for (const row of rows) for (const list of listsOfShape.get(row.shape) ?? []) list.push(row);
  return layouts;
}

/** A table's row needs its tags beside it, so rows stay whole. A tablet ends where it would be mostly gaps. */
function byWholeRows(rows: readonly Row[]): TabletLayout[] {
  const layouts: TabletLayout[] = [];
  let names = new Set<string>();
  let start = 0;
  let filled = 0;
  for (const [index, { shape }] of rows.entries()) {
    if (shape !== rows[index - 1]?.shape || index === start) for (const name of shape.names) names.add(name);
    filled += shape.names.length;
    const cells = names.size * (index + 1 - start);
    if (index < rows.length - 1 && cells <= Math.max(SMALL_CELLS, MAX_SPARSENESS * filled)) continue;
    layouts.push({ names: [...names], rows: rows.slice(start, index + 1) });
    names = new Set();
    start = index + 1;
    filled = 0;
  }
  return layouts;
}

function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
