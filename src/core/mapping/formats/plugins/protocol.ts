/** What passes between the gateway and a plug-in's thread. */
import type { Category, DataType, Time, Value } from "../../../model/row.ts";
import type { PayloadContext } from "./types.ts";

/** Answered with the plug-in's name, or with why it cannot be used. */
export const DESCRIBE = "describe";
export type Description = { readonly name: string; readonly failure?: never } | { readonly failure: string };

export const NOT_STARTED = -1;

/** Answered with an Outcome for each message. */
export interface Batch {
  /** All the payloads, back to back, which is one copy between threads. */
  readonly payloads: Uint8Array;
  readonly sizes: readonly number[];
  readonly contexts: readonly PayloadContext[];
  /** Shared memory. Its one element is the index of the message in hand, readable even when the thread hangs. */
  readonly progress: Int32Array;
  /** Milliseconds on one message, by which the gateway will long have given up on this thread. */
  readonly abandonedAfter: number;
}

interface Columns {
  readonly names: readonly string[];
  readonly types: readonly (DataType | undefined)[];
}

/** A shape whose names are still as the plug-in wrote them. Equal ones in a batch are one object. */
export type Layout =
  | (Columns & { readonly device: string; readonly aligned: boolean })
  | (Columns & { readonly database: string; readonly table: string; readonly categories: readonly Category[] });

export interface PlainRow {
  readonly layout: Layout;
  readonly time: Time | Date | undefined;
  readonly values: readonly Value[];
}

export interface Outcome {
  readonly rows: PlainRow[];
  /** Each completes "plug-in <name> …". */
  readonly faults: string[];
}

export interface Answer {
  readonly outcomes: readonly Outcome[];
  /** The latest error that escaped outside `format`, as from a timer. */
  readonly strayError: string | undefined;
}
