/** What passes between the gateway and a plug-in's thread. */
import { PROBLEM_COST, VALUE_COST } from "../../../model/budget.ts";
import type { Category, DataType, Time, Value } from "../../../model/row.ts";
import type { PayloadContext } from "./types.ts";

/** Answered with the plug-in's name, or with why it cannot be used. */
export const DESCRIBE = "describe";
export type PluginDescription = { readonly name: string; readonly failure?: never } | { readonly failure: string };

export const NOT_STARTED = -1;

/** A thread leaves the rest of a request once its results cost this much, in the units of MappingBudget. */
export const MAX_WORK_PER_REQUEST = 8 * 2 ** 20;

/** Answered with a result for each message, or for the first ones if those reach MAX_WORK_PER_REQUEST. */
export interface FormatRequest {
  /** All the payloads, back to back, which is one copy between threads. */
  readonly payloads: Uint8Array;
  readonly sizes: readonly number[];
  readonly contexts: readonly PayloadContext[];
  /** Shared memory. Its one element is the index of the message being formatted, readable even when the thread hangs. */
  readonly progress: Int32Array;
  /** After this many milliseconds on one message, the gateway has stopped waiting for the thread. */
  readonly abandonedAfter: number;
}

interface PluginColumns {
  readonly names: readonly string[];
  readonly types: readonly (DataType | undefined)[];
}

/** A shape whose names are still as the plug-in wrote them. Equal ones in a batch are one object. */
export type PluginShape =
  | (PluginColumns & { readonly device: string; readonly aligned: boolean })
  | (PluginColumns & { readonly database: string; readonly table: string; readonly categories: readonly Category[] });

export interface PlainRow {
  readonly shape: PluginShape;
  readonly time: Time | Date | undefined;
  readonly values: readonly Value[];
}

export interface PluginResult {
  readonly rows: PlainRow[];
  /** Each completes "plug-in <name> …". */
  readonly faults: string[];
}

export interface FormatResponse {
  readonly results: readonly PluginResult[];
  /** The latest error that escaped outside `format`, as from a timer. */
  readonly strayError: string | undefined;
}

/** What the results cost, in the units of MappingBudget. */
export function workOf(results: readonly PluginResult[]): number {
  let work = 0;
  for (const { rows, faults } of results) {
    work += PROBLEM_COST * faults.length;
    let counted: PluginShape | undefined;
    for (const { shape, values } of rows) {
      if (shape !== counted) for (const name of shape.names) work += name.length;
      counted = shape;
      work += VALUE_COST * (values.length + 1);
      for (const value of values) if (typeof value === "string" || value instanceof Uint8Array) work += value.length;
    }
  }
  return work;
}
