/** Makes equal shapes one object, so that later stages can cache by identity. */

import { CompactMap, keyHash } from "../util/compact-map.ts";
import { checkColumnCount, quoted } from "./limits.ts";
import { PayloadError } from "./problem.ts";
import type { Category, DataType, ExceptionRule, Shape, TableShape, TreeShape } from "./row.ts";
import { tableKey } from "./row.ts";

/** Roughly the bytes that the cache may hold before it starts afresh. */
const MAX_WEIGHT = 8 * 2 ** 20;
const [GROUP_WEIGHT, SHAPE_WEIGHT] = [300, 110];

interface ColumnParts {
  /** From `nodeName` in the tree model, from `columnName` in a table. */
  readonly names: readonly string[];
  readonly types?: readonly (DataType | undefined)[] | undefined;
  readonly verbatim?: boolean | undefined;
  readonly exceptions?: ExceptionRule | undefined;
}

export interface TreeParts extends ColumnParts {
  readonly device: string;
  readonly aligned?: boolean | undefined;
}

export interface TableParts extends ColumnParts {
  readonly database: string;
  readonly table: string;
  readonly categories: readonly Category[];
}

/** The shapes that have the same columns. Thousands of devices of one make share their lists. */
interface SameColumns<S extends Shape> {
  readonly names: readonly string[];
  readonly types: readonly (DataType | undefined)[];
  readonly exceptions: ExceptionRule | undefined;
  readonly byTarget: CompactMap<S>;
}

const trees = new Map<string, SameColumns<TreeShape>>();
const tables = new Map<string, SameColumns<TableShape>>();
let weight = 0;

/** A slice keeps the whole payload that it was cut from alive, so caches hold copies. */
export function detached<T>(json: T): T {
  return JSON.parse(JSON.stringify(json));
}

function addWeight(entryWeight: number, characters: number): void {
  weight += entryWeight + 2 * characters;
  if (weight <= MAX_WEIGHT) return;
  trees.clear();
  tables.clear();
  weight = 0;
}

function ruleKey(rule: ExceptionRule | undefined): string {
  if (!rule) return "";
  const deadbands = [...rule.deadbands].map(([name, { digits, places }]) => `${name}=${digits}e-${places}`);
  return JSON.stringify([rule.minIntervalMs, rule.maxIntervalMs, deadbands]);
}

function groupOf<S extends Shape>(
  groups: Map<string, SameColumns<S>>,
  parts: ColumnParts,
  traits: string,
): SameColumns<S> {
  const key = `${traits}${ruleKey(parts.exceptions)}\n${parts.verbatim === true}\n${parts.types?.some(Boolean) ? parts.types : ""}\n${parts.names.join("\n")}`;
  const known = groups.get(key);
  if (known) return known;
  checkColumnCount(parts.names.length);
  const seen = new Set<string>();
  for (const name of parts.names) {
    if (seen.has(name)) throw new PayloadError(`the name ${quoted(name)} appears twice in one row`, "name");
    seen.add(name);
  }
  const names = parts.names.map(detached);
  const types = names.map((_, index) => parts.types?.[index]);
  const exceptions = parts.exceptions && {
    ...parts.exceptions,
    deadbands: new Map([...parts.exceptions.deadbands].map(([name, deadband]) => [detached(name), deadband])),
  };
  const group = { names, types, exceptions, byTarget: new CompactMap<S>() };
  addWeight(GROUP_WEIGHT, key.length + 24 * names.length);
  groups.set(detached(key), group);
  return group;
}

/** Throws PayloadError for a repeated name, or too many. */
export function treeShape(parts: TreeParts): TreeShape {
  const { aligned = false, verbatim = false } = parts;
  const { names, types, exceptions, byTarget } = groupOf(trees, parts, String(aligned));
  const targetHash = keyHash(parts.device);
  const known = byTarget.get(parts.device, targetHash);
  if (known) return known;
  const device = detached(parts.device);
  const shape: TreeShape = { model: "tree", targetHash, device, aligned, names, types, verbatim, exceptions };
  addWeight(SHAPE_WEIGHT, shape.device.length);
  byTarget.set(shape.device, shape);
  return shape;
}

/** Throws PayloadError for a repeated name, or too many. */
export function tableShape(parts: TableParts): TableShape {
  const { categories, verbatim = false } = parts;
  const { names, types, exceptions, byTarget } = groupOf(tables, parts, categories.join());
  const target = tableKey(parts.database, parts.table);
  const known = byTarget.get(target);
  if (known) return known;
  const [database, table] = [detached(parts.database), detached(parts.table)];
  const shape: TableShape = {
    model: "table",
    targetHash: keyHash(target),
    database,
    table,
    categories: [...categories],
    names,
    types,
    verbatim,
    exceptions,
  };
  addWeight(SHAPE_WEIGHT, target.length + 4 * names.length);
  byTarget.set(detached(target), shape);
  return shape;
}
