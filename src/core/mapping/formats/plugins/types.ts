/** What a formatter plug-in is written against. docs/plugins.md explains it with examples. */
import type { DataType, Precision } from "../../../model/row.ts";

/** The default export of a plug-in file. */
export interface PayloadFormatter {
  /** What `mqtt_payload_formatter` or a route's `formatter` calls it. */
  readonly name: string;
  /** Throwing makes the message a reject, with the error's text as the reason. */
  format(payload: Uint8Array, context: PayloadContext): FormatResult | Promise<FormatResult>;
}

export interface PayloadContext {
  readonly topic: string;
  readonly clientId: string;
  /** Empty for an anonymous client. */
  readonly username: string;
  readonly qos: 0 | 1 | 2;
  /** Milliseconds since the epoch, whatever the server's precision. */
  readonly receivedAt: number;
  /** The unit of a numeric `timestamp`. */
  readonly precision: Precision;
}

/** Null says that the message holds no reading. */
export type FormatResult = readonly (TreeRow | TableRow)[] | TreeRow | TableRow | null;

/** Text is read as IoTDB reads it, so "21.5" is a number. Null and undefined are no reading. */
export type RowValue = string | number | bigint | boolean | Uint8Array | null | undefined;

/** A whole number in the server's precision, or a Date. Without one, a row gets its message's arrival time. */
export type Timestamp = number | bigint | Date | null | undefined;

export interface TreeRow {
  /** A dotted path. Unless it starts with `root.`, it goes under `gateway_device_prefix`. */
  readonly device: string;
  readonly timestamp?: Timestamp;
  readonly measurements: readonly string[];
  /** One for each measurement. */
  readonly values: readonly RowValue[];
  /** The types of series that do not exist yet. A null, or no list, leaves them to inference. */
  readonly datatypes?: readonly (DataType | null | undefined)[] | undefined;
  /** Whether a new device is aligned. */
  readonly aligned?: boolean | undefined;
}

export interface TableRow {
  readonly database: string;
  readonly table: string;
  readonly timestamp?: Timestamp;
  readonly tags?: Readonly<Record<string, RowValue>> | undefined;
  readonly attributes?: Readonly<Record<string, RowValue>> | undefined;
  readonly fields: Readonly<Record<string, RowValue>>;
  /** The types of fields that do not exist yet. */
  readonly datatypes?: Readonly<Record<string, DataType | undefined>> | undefined;
}
