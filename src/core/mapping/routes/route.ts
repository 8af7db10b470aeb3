/** A route after its options have been checked. Its parts follow the steps of the pipeline. */
import type { DatePattern } from "../../model/date-pattern.ts";
import type { Decimal, Scaling } from "../../model/decimal.ts";
import type { DataType, Value } from "../../model/row.ts";
import type { TimeUnit } from "../../model/time.ts";
import type { Zone } from "../../model/zones.ts";
import type { Decode, Format } from "../formats/contract.ts";
import type { Unwrap } from "../formats/unwrap.ts";
import type { FieldPattern, FieldSetting } from "./patterns.ts";
import type { DeviceTemplate, Reference, Template } from "./template.ts";

/** One step of `rows_from`: a key to follow, or a name for each of an object's keys. */
export interface PathStep {
  readonly name: string;
  readonly isCapture: boolean;
}

export interface RecordRules {
  /** Empty if the documents themselves are the records. */
  readonly path: readonly PathStep[];
  /** Undefined skips an item. */
  readonly columns: readonly (string | undefined)[] | undefined;
  readonly parallelLists: boolean;
  readonly measurement: Template | undefined;
  readonly valueField: FieldPattern | undefined;
  readonly valuesFrom: FieldPattern | undefined;
  /** The values are spelt as `comparable` gives them. */
  readonly keepIf: readonly { readonly field: Reference; readonly values: ReadonlySet<string> }[];
  readonly listsByPosition: boolean;
  /** One of the options above says what the records are, so no payload is taken for IoTDB's own JSON. */
  readonly areDescribed: boolean;
}

export interface TimeRules {
  readonly field: Template | undefined;
  readonly unit: TimeUnit | undefined;
  readonly zone: Zone | undefined;
  readonly pattern: DatePattern | undefined;
  /** In nanoseconds. */
  readonly step: number | undefined;
}

export interface ValueRules {
  readonly include: readonly FieldPattern[] | undefined;
  readonly exclude: readonly FieldPattern[];
  readonly decimalComma: boolean | undefined;
  /** These values, and the keys of `maps`, are spelt as `comparable` gives them. */
  readonly noReading: ReadonlySet<string> | undefined;
  readonly maps: readonly FieldSetting<ReadonlyMap<string, Value>>[];
  readonly stripUnit: readonly FieldSetting<true>[];
  readonly scales: readonly FieldSetting<Scaling["scale"]>[];
  readonly offsets: readonly FieldSetting<Scaling["offset"]>[];
  readonly deadbands: readonly FieldSetting<Decimal>[];
  readonly minIntervalMs: number;
  readonly maxIntervalMs: number;
  readonly renames: readonly FieldSetting<string>[];
  readonly types: readonly FieldSetting<DataType>[];
}

export interface TargetRules {
  readonly device: DeviceTemplate | undefined;
  readonly aligned: boolean | undefined;
  readonly database: Template | undefined;
  readonly table: Template | undefined;
  /** By column name. */
  readonly tags: ReadonlyMap<string, Template>;
  /** The references in these templates that can differ between two records on one topic. */
  readonly variables: readonly Reference[];
}

/** What a route does with the messages that it matches. */
export interface Route {
  /** Undefined for the topics that match none of the user's routes. */
  readonly name: string | undefined;
  readonly format: Format;
  /** The format's name. */
  readonly formatter: string;
  /** After this many milliseconds without a message, a topic is silent. Infinity for never. */
  readonly expectEvery: number | undefined;
  readonly unwrap: Unwrap;
  /** It has `decode` or `decode_field`. */
  readonly isWrapped: boolean;
  /** Only for a document format. */
  readonly decode: Decode | undefined;
  readonly records: RecordRules;
  readonly time: TimeRules;
  readonly values: ValueRules;
  readonly target: TargetRules;
  /** The fields that its templates and `keep_if` use. They are not stored again. */
  readonly usedFields: readonly Reference[];
  /** Its templates use `{client}` or `{user}`. */
  readonly usesLogin: boolean;
  /** It has options that change the rows of a row format. */
  readonly changesRows: boolean;
}
