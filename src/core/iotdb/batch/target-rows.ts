import type { Problem } from "../../model/problem.ts";
import { type Row, type Shape, type Time, targetKey, targetOf } from "../../model/row.ts";
import { isAlignedTarget, type RejectReason, type SchemaCache, type TargetSchema } from "./schema-cache.ts";
import type { Tablet, TabletColumn } from "./tablet.ts";

/** What the rows of a target become: tablets to send, and problems for the values that cannot be stored. */
export interface BuiltRows {
  readonly tablets: readonly Tablet[];
  readonly problems: readonly Problem[];
  /** If a type causes a reject, or its series may have been deleted: when the oldest such type was read from IoTDB. */
  readonly typesToLookUpFrom: number | undefined;
  /** The same, for the types that would make IoTDB change a value with no error, if they are outdated. */
  readonly typesToConfirmFrom: number | undefined;
}

/**
 * The states of a target during one write:
 *
 *     new ──▶ ready ──▶ written
 *             │ ▲ │
 *             └─┘ └───▶ postponed
 *     built again after a lookup or a remedy
 */
export type TargetState =
  | { readonly name: "new" }
  | { readonly name: "ready" | "written"; readonly built: BuiltRows }
  | { readonly name: "postponed"; readonly reason: string };

/** What IoTDB has refused of a target, and what its tablets therefore leave out. */
export interface Restrictions {
  /** Series that IoTDB does not take, by name. */
  readonly series?: ReadonlyMap<string, RejectReason> | undefined;
  /** Rows up to this time are older than the TTL. */
  readonly expired?: { readonly until: Time; readonly reason: RejectReason } | undefined;
  /** The size of the largest request to try. */
  readonly maxBytes: number;
}

const NEW: TargetState = { name: "new" };
const NO_RESTRICTIONS: Restrictions = { maxBytes: Number.POSITIVE_INFINITY };
const NO_TABLETS: readonly Tablet[] = [];

/** The rows of a batch for one target, which is a device or a table. Only batch-write.ts changes its state. */
export class TargetRows {
  /** The device's path, or `database.table`. */
  readonly path: string;
  /** The shape of its first row. */
  readonly shape: Shape;
  readonly shapes: Shape[];
  /** In the order in which they arrived. */
  readonly rows: Row[] = [];
  readonly schema: TargetSchema;

  state = NEW;
  restrictions = NO_RESTRICTIONS;
  /** Whether IoTDB has been asked for the schema during this write. */
  wasLookedUp = false;

  constructor(shape: Shape, schema: TargetSchema) {
    this.path = targetOf(shape);
    this.shape = shape;
    this.shapes = [shape];
    this.schema = schema;
  }

  /** The series or column names in all its shapes. */
  get names(): readonly string[] {
    return this.shapes.length === 1 ? this.shape.names : [...new Set(this.shapes.flatMap(({ names }) => names))];
  }

  /** The tablets that still have to be sent. */
  get unsent(): readonly Tablet[] {
    return this.state.name === "ready" ? this.state.built.tablets : NO_TABLETS;
  }

  get isAligned(): boolean {
    return isAlignedTarget(this.shape, this.schema);
  }

  get builtColumns(): TabletColumn[] {
    return "built" in this.state ? this.state.built.tablets.flatMap(({ columns }) => columns) : [];
  }

  /** Records in the schema that IoTDB had the types of `builtColumns` at this time. */
  noteTypesConfirmed(at: number): void {
    for (const { name } of this.builtColumns) {
      const series = this.schema.series.get(name);
      if (series) this.schema.series.set(name, { ...series, at });
    }
  }
}

export function groupByTarget(rows: readonly Row[], cache: SchemaCache): TargetRows[] {
  const byShape = new Map<Shape, TargetRows>();
  const byKey = new Map<string, TargetRows>();
  for (const row of rows) {
    const { shape } = row;
    let target = byShape.get(shape);
    if (!target) {
      const key = targetKey(shape);
      target = byKey.get(key);
      if (target) target.shapes.push(shape);
      else {
        target = new TargetRows(shape, cache.getOrAdd(key));
        byKey.set(key, target);
      }
      byShape.set(shape, target);
    }
    target.rows.push(row);
  }
  return [...byKey.values()];
}
