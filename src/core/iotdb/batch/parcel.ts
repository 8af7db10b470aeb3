import { MAX_PROBLEMS } from "../../model/limits.ts";
import type { Message } from "../../model/message.ts";
import type { Problem } from "../../model/problem.ts";
import { type Row, type Shape, type Time, targetOf } from "../../model/row.ts";
import type { Refusal, Schema, SchemaCache } from "./schema-cache.ts";
import type { Tablet } from "./tablet.ts";

/** A batch's rows for one device or table, and what has been found out about them. */
export class Parcel {
  readonly target: string;
  /** That of its first row. */
  readonly shape: Shape;
  readonly schema: Schema;
  readonly shapes: Shape[];
  /** In the order in which they arrived. */
  readonly rows: Row[] = [];

  /** Whether IoTDB has been asked for the schema during this write. */
  isLookedUp = false;
  /** Series that IoTDB will not take, by name. */
  refusals: Map<string, Refusal> | undefined;
  /** Rows up to this time are past the TTL. */
  expired: { readonly until: Time; readonly refusal: Refusal } | undefined;
  /** The largest request to try, if IoTDB has found one too large. */
  maxBytes = Number.POSITIVE_INFINITY;
  /** Why the rows have to wait. */
  postponed: string | undefined;

  /** What `pack` made of the rows. */
  tablets: Tablet[] = [];
  /** New series that were given no type, by name. */
  untyped: ReadonlyMap<string, Refusal> | undefined;
  problems: Problem[] = [];
  /** When the oldest fact was found out that would do harm if it is no longer so. */
  doubtsFrom: number | undefined;
  #problemCounts: Map<Message, number> | undefined;

  constructor(shape: Shape, schema: Schema) {
    this.target = targetOf(shape);
    this.shape = shape;
    this.shapes = [shape];
    this.schema = schema;
  }

  /** The names in all its shapes. */
  get names(): readonly string[] {
    return this.shapes.length === 1 ? this.shape.names : [...new Set(this.shapes.flatMap(({ names }) => names))];
  }

  get bytes(): number {
    return this.tablets.reduce((sum, tablet) => sum + tablet.bytes, 0);
  }

  unpack(): void {
    this.tablets = [];
    this.problems = [];
    this.doubtsFrom = undefined;
    this.#problemCounts = undefined;
  }

  refuse(names: Iterable<string>, refusal: Refusal): void {
    this.refusals ??= new Map();
    for (const name of names) this.refusals.set(name, refusal);
  }

  report(message: Message, { cause, reason }: Refusal): void {
    const last = this.problems.at(-1);
    if (last?.message === message && last.reason === reason) return;
    this.#problemCounts ??= new Map();
    const count = this.#problemCounts.get(message) ?? 0;
    if (count >= MAX_PROBLEMS) return;
    this.#problemCounts.set(message, count + 1);
    this.problems.push({ message, cause, reason });
  }

  doubt(foundAt: number): void {
    this.doubtsFrom = Math.min(foundAt, this.doubtsFrom ?? foundAt);
  }
}

export function parcelsOf(rows: readonly Row[], cache: SchemaCache): Parcel[] {
  const byShape = new Map<Shape, Parcel>();
  const byKey = new Map<string, Parcel>();
  for (const row of rows) {
    const { shape } = row;
    let parcel = byShape.get(shape);
    if (!parcel) {
      const key = schemaKey(shape);
      parcel = byKey.get(key);
      if (parcel) parcel.shapes.push(shape);
      else {
        parcel = new Parcel(shape, cache.get(key));
        byKey.set(key, parcel);
      }
      byShape.set(shape, parcel);
    }
    parcel.rows.push(row);
  }
  return [...byKey.values()];
}

/** Unlike `targetOf`, it never confuses a table in a database named `root` with a device. */
export function schemaKey(shape: Shape): string {
  return shape.model === "tree" ? shape.device : `${shape.database}\n${shape.table}`;
}
