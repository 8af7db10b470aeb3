import type { Decimal } from "./decimal.ts";
import type { Message } from "./message.ts";

export const DATA_TYPES = [
  "BOOLEAN",
  "INT32",
  "INT64",
  "FLOAT",
  "DOUBLE",
  "TEXT",
  "STRING",
  "BLOB",
  "TIMESTAMP",
  "DATE",
] as const;
export type DataType = (typeof DATA_TYPES)[number];

export type Category = "TAG" | "ATTRIBUTE" | "FIELD";

export type Precision = "ms" | "us" | "ns";
export const UNITS_PER_MS: Readonly<Record<Precision, number>> = { ms: 1, us: 1e3, ns: 1e6 };

/** In the server's precision. A bigint only where a number would not be exact. */
export type Time = number | bigint;

/**
 * A reading before it is converted to the type of its series. Null is no reading.
 * A number stands for the source text `String(n)`.
 * Any other spelling (`1.50`, `1e3`) stays a string, so that a TEXT series gets it as it was sent.
 */
export type Value = string | number | bigint | boolean | Uint8Array | AmbiguousText | null;

/**
 * Text whose meaning depends on its series. An "identifier", such as "0012", starts a TEXT series, but is a number for a
 * series that is numeric already. A "placeholder", such as "n/a", is no reading, unless its series is TEXT already.
 */
export class AmbiguousText {
  readonly text: string;
  readonly kind: "identifier" | "placeholder";

  constructor(text: string, kind: AmbiguousText["kind"]) {
    this.text = text;
    this.kind = kind;
  }

  toString(): string {
    return this.text;
  }
}

/** Which points a route leaves out. See forward/by-exception.ts. */
export interface ExceptionRule {
  /** By the column's name. */
  readonly deadbands: ReadonlyMap<string, Decimal>;
  readonly minIntervalMs: number;
  readonly maxIntervalMs: number;
}

interface ShapeBase {
  /** The `keyHash` of its `targetKey`, which is looked up for each row. */
  readonly targetHash: number;
  /** Ready to send: quoted in the tree model, lower-cased in a table. No name appears twice. */
  readonly names: readonly string[];
  /** The type that a new series or column gets; undefined leaves it to inference. */
  readonly types: readonly (DataType | undefined)[];
  /** Strings are the text itself. Otherwise IoTDB's reading of text applies: outer quotes go, and `null` is none. */
  readonly verbatim: boolean;
  /** Only for a route with `deadband` or `min_interval`. */
  readonly exceptions?: ExceptionRule | undefined;
}

export interface TreeShape extends ShapeBase {
  readonly model: "tree";
  /** A whole, quoted path. */
  readonly device: string;
  /** For a new device. */
  readonly aligned: boolean;
}

export interface TableShape extends ShapeBase {
  readonly model: "table";
  readonly database: string;
  readonly table: string;
  readonly categories: readonly Category[];
}

/** Where rows go. Rows share one object where they can, so later stages cache by its identity. */
export type Shape = TreeShape | TableShape;

/** One device at one time. */
export interface Row {
  readonly message: Message;
  readonly shape: Shape;
  readonly time: Time;
  /** One for each of the shape's names. */
  readonly values: readonly Value[];
}

/** The device, or `database.table`. */
export function targetOf(shape: Shape): string {
  return shape.model === "tree" ? shape.device : `${shape.database}.${shape.table}`;
}

/** Unlike `targetOf`, it never confuses a table in a database named `root` with a device. */
export function targetKey(shape: Shape): string {
  return shape.model === "tree" ? shape.device : tableKey(shape.database, shape.table);
}

export function tableKey(database: string, table: string): string {
  return `${database}\n${table}`;
}

/** Equal for the rows of one device. In a table, the tags tell one device from another. */
export function deviceOf({ shape, values }: Row): string {
  if (shape.model === "tree") return shape.device;
  const tags = shape.names.flatMap((name, index) =>
    shape.categories[index] === "TAG" && values[index] !== null ? JSON.stringify([name, String(values[index])]) : [],
  );
  return targetOf(shape) + tags.sort().join("");
}
