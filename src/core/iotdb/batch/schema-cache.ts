import type { RejectCause } from "../../model/problem.ts";
import type { Category, DataType } from "../../model/row.ts";

const MAX_TARGETS = 50_000;
const MAX_SERIES = 200_000;

/** A series or column that IoTDB has, or that the gateway has decided to create. */
export interface Series {
  readonly type: DataType;
  readonly category: Category;
  /** When this was found out, by the wall clock. */
  readonly at: number;
}

/** Why values cannot be stored. */
export interface Refusal {
  readonly cause: RejectCause;
  readonly reason: string;
}

/** What is known of one device or table. */
export interface Schema {
  readonly series: Map<string, Series>;
  /** Set once IoTDB has shown that the device is not as its rows would make it. */
  aligned: boolean | undefined;
  /** When it last made a request fail. */
  failedAt: number | undefined;
  /** What IoTDB said then, by series. */
  refusals: { readonly at: number; readonly byName: ReadonlyMap<string, Refusal> } | undefined;
  /** Its number of series when the cache last counted. */
  weight: number;
}

/** The schemas that all sessions share. When it is full, those that came first go. */
export class SchemaCache {
  readonly #schemas = new Map<string, Schema>();
  #weight = 0;

  get(target: string): Schema {
    let schema = this.#schemas.get(target);
    if (!schema) {
      schema = { series: new Map(), aligned: undefined, failedAt: undefined, refusals: undefined, weight: 0 };
      this.#schemas.set(target, schema);
    }
    return schema;
  }

  /** Counts what a write has added to a schema, and makes room for it. */
  weigh(target: string, schema: Schema): void {
    if (schema.weight !== schema.series.size && this.#schemas.get(target) === schema) {
      this.#weight += schema.series.size - schema.weight;
      schema.weight = schema.series.size;
    }
    if (!this.#isOver()) return;
    for (const [oldest, { weight }] of this.#schemas) {
      this.#schemas.delete(oldest);
      this.#weight -= weight;
      if (!this.#isOver()) return;
    }
  }

  #isOver(): boolean {
    return this.#weight > MAX_SERIES || this.#schemas.size > MAX_TARGETS;
  }
}
