/** Applies a route's options to what a formatter read: where it goes, under which names and types, and what is kept. */

import { MAX_NAME_LENGTH, quoted } from "../../model/limits.ts";
import { columnName, nodeName, tableName, unquoteName } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import {
  type Category,
  type DataType,
  type Row,
  type Shape,
  type TableShape,
  type Time,
  targetOf,
  type Value,
} from "../../model/row.ts";
import { tableShape, treeShape } from "../../model/shapes.ts";
import { isNoReading, literalText } from "../../model/values.ts";
import type { Field } from "../formats/json/fields.ts";
import { type Job, report } from "./job.ts";
import type { Route } from "./route.ts";
import { type Filling, fill, fillDevice, fillTag } from "./template.ts";

/** Columns as a formatter found them. */
export interface Draft {
  /** The formatter's own device, asked for only if the route names no other place. */
  device(): string;
  /** The formatter's own table, if it writes one. */
  readonly table?: TableShape | undefined;
  /** Plain text, not yet quoted. */
  readonly names: readonly string[];
  /** The same with dots between nested keys, where that differs. */
  readonly paths?: readonly string[];
  /** Null leaves a column out. */
  readonly types?: readonly (DataType | undefined | null)[] | undefined;
  readonly verbatim?: boolean;
  readonly aligned?: boolean;
  /** What `{payload.…}` can refer to. */
  readonly fields?: readonly Field[];
}

export interface Placement {
  readonly shape: Shape;
  /** The values of the shape's first columns, which are the route's tags. */
  readonly tags: readonly string[];
  /** For each further column, its place in the draft. */
  readonly picks: readonly number[];
}

/** Reports and leaves out each column that cannot be named. Throws PayloadError if the device or table cannot. */
export function place(job: Job, draft: Draft): Placement {
  const { route, captures } = job.match;
  const { verbatim = false } = draft;
  const filling: Filling = { source: job.message.source, captures, fields: draft.fields ?? [] };
  const database = route.database ? tableName(fill(route.database, filling)) : draft.table?.database;
  const table = route.table ? tableName(fill(route.table, filling)) : draft.table?.table;
  if (database === undefined || table === undefined) {
    const device = route.device ? fillDevice(route.device, filling, job.context.devicePrefix) : draft.device();
    job.context.budget.spend(device.length);
    const { names, types, picks } = pickColumns(job, draft, nodeName);
    return {
      shape: treeShape({ device, names, types, verbatim, aligned: route.aligned ?? draft.aligned }),
      tags: [],
      picks,
    };
  }
  const tags = [...route.tags.values()].map((tag) =>
    verbatim ? fillTag(tag, filling) : literalText(fillTag(tag, filling)),
  );
  const { names, types, picks } = pickColumns(job, draft, columnName);
  const categories = [...tags.map((): Category => "TAG"), ...picks.map((index) => categoryOf(draft, index))];
  return { shape: tableShape({ database, table, names, types, categories, verbatim }), tags, picks };
}

function categoryOf(draft: Draft, index: number): Category {
  return draft.table?.categories[index] ?? "FIELD";
}

function keeps({ include, exclude }: Route, path: string): boolean {
  return (include?.test(path) ?? true) && !exclude?.test(path);
}

function pickColumns(
  job: Job,
  draft: Draft,
  toName: (text: string) => string,
): { names: string[]; types: (DataType | undefined)[]; picks: number[] } {
  const { route } = job.match;
  /** What each name was made from. */
  const origins = new Map<string, string>();
  const types: (DataType | undefined)[] = [];
  const picks: number[] = [];
  for (const tag of route.tags.keys()) {
    origins.set(tag, `tag.${tag}`);
    types.push("STRING");
  }
  for (const [index, text] of draft.names.entries()) {
    const path = (draft.paths?.[index] ?? text).slice(0, MAX_NAME_LENGTH + 1);
    const category = categoryOf(draft, index);
    const declared = draft.types?.[index];
    // Without one of its tags a row would overwrite another device's.
    if (declared === null || (category !== "TAG" && !keeps(route, path))) continue;
    try {
      const name = toName(text);
      const rival = origins.get(name);
      if (rival !== undefined) throw collision(name, rival, path);
      origins.set(name, path);
      types.push((category === "FIELD" && route.types.find(({ pattern }) => pattern.test(path))?.type) || declared);
      picks.push(index);
    } catch (error) {
      if (category === "TAG") throw error;
      report(job, error);
    }
  }
  return { names: [...origins.keys()], types, picks };
}

function collision(name: string, first: string, second: string): PayloadError {
  const fault = first === second ? `${quoted(first)} appears twice` : `${quoted(first)} and ${quoted(second)} collide`;
  return new PayloadError(
    `${fault}: both have the name ${name}, and only the first is stored (duplicate name)`,
    "name",
  );
}

/** Adds a row of the draft's values, unless the route kept no reading of them. */
export function addRow(
  { message, context, output }: Job,
  { shape, tags, picks }: Placement,
  time: Time,
  drafted: readonly Value[],
): void {
  for (const tag of tags) context.budget.spend(tag.length);
  const values: Value[] = tags.slice();
  let hasReading = false;
  for (const index of picks) {
    const value = drafted[index] ?? null;
    hasReading ||=
      !isNoReading(value, shape.verbatim) && (shape.model === "tree" || shape.categories[values.length] === "FIELD");
    values.push(value);
  }
  if (hasReading) output.rows.push({ message, shape, time, values });
}

/** Applies the route to rows from a formatter that knows nothing of routes. */
export function reshape(job: Job, rows: readonly Row[]): void {
  const placements = new Map<Shape, Placement>();
  for (const { shape, time, values } of rows) {
    try {
      const placement = placements.get(shape) ?? place(job, draftOf(shape));
      placements.set(shape, placement);
      addRow(job, placement, time, values);
    } catch (error) {
      report(job, error);
    }
  }
}

function draftOf(shape: Shape): Draft {
  const { names, types, verbatim } = shape;
  if (shape.model === "table") return { device: () => targetOf(shape), table: shape, names, types, verbatim };
  return { device: () => shape.device, names: names.map(unquoteName), types, verbatim, aligned: shape.aligned };
}
