import type { DataType } from "../../model/row.ts";
import type { TimeUnit } from "../../model/time.ts";
import type { Zone } from "../../model/zones.ts";
import type { DeviceTemplate, Template } from "./template.ts";

export const BUILT_IN_FORMATTERS = ["json", "auto", "line", "senml", "sparkplug", "none"];

export interface TimeRule {
  readonly field?: string | undefined;
  readonly unit?: TimeUnit | undefined;
  readonly zone?: Zone | undefined;
}

/** What a route does with the messages that it matches. */
export interface Route {
  /** Undefined for the topics that match none of the user's routes. */
  readonly name?: string | undefined;
  readonly formatter: string;
  readonly device?: DeviceTemplate | undefined;
  readonly database?: Template | undefined;
  readonly table?: Template | undefined;
  /** By column name. */
  readonly tags: ReadonlyMap<string, Template>;
  readonly time: TimeRule;
  /** The first whose pattern matches a measurement counts. */
  readonly types: readonly { readonly pattern: RegExp; readonly type: DataType }[];
  readonly aligned?: boolean | undefined;
  readonly include?: RegExp | undefined;
  readonly exclude?: RegExp | undefined;
  readonly valuesFrom?: RegExp | undefined;
  readonly decimalComma?: boolean | undefined;
  /** The fields that its templates use. */
  readonly payloadFields: readonly string[];
  /** Its templates use `{client}` or `{user}`. */
  readonly usesLogin: boolean;
  /** It has options that change a formatter's rows. */
  readonly reshapes: boolean;
}

/** A route that does no more than pick a formatter. */
export function plainRoute(formatter: string): Route {
  return { formatter, tags: new Map(), time: {}, types: [], payloadFields: [], usesLogin: false, reshapes: false };
}

export function readsJson(formatter: string): boolean {
  return formatter === "json" || formatter === "auto";
}
