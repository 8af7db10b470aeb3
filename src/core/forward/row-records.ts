/** Rows as compact bytes, for the tail and the postponed messages. docs/data-folder.md has the layout. */

import type { PbfReader, PbfWriter } from "pbf";
import type { Tablet } from "../iotdb/batch/tablet.ts";
import { type Message, newOrigin } from "../model/message.ts";
import { compactInteger } from "../model/numbers.ts";
import {
  AmbiguousText,
  type Precision,
  type Row,
  type Shape,
  type Time,
  targetKey,
  UNITS_PER_MS,
  type Value,
} from "../model/row.ts";
import { type Cell, dateText } from "../model/values.ts";
import { NO_BYTES } from "../util/byte-ranges.ts";
import { keyHash } from "../util/compact-map.ts";

/** Most readings have at most three decimals, so a thousand times the reading is a whole number. */
const VALUE_SCALE = 1000;
/** Up to here, four times the difference of two numbers is still exact. */
const MAX_SCALED = 2 ** 49;
/** A value starts with a varint. An even one is the step from the previous number, and an odd one is one of these. */
const TAG = {
  null: 1,
  false: 3,
  true: 5,
  double: 7,
  bigint: 9,
  text: 11,
  bytes: 13,
  identifier: 15,
  placeholder: 17,
} as const;
/** The library's own reader of strings drops a leading byte order mark, which is part of a value. */
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Stands for the message of a row from the tail. It counts as a replay, so the limit on new series lets it pass. */
export const NO_MESSAGE: Message = {
  seq: -1,
  origin: newOrigin("", { clientId: "", username: "", realm: "gateway" }),
  payload: NO_BYTES,
  qos: 0,
  receivedAt: 0,
  sharesTime: false,
  replayOf: -1,
};

/** The devices of one make have the same columns, so their description is seldom made anew. */
let described:
  | { shape: Shape; columns: readonly Omit<Tablet["columns"][number], "cells">[]; json: Uint8Array }
  | undefined;

/** Read back, the rows give the same points whatever the type settings are by then. */
export function writeTablet(output: PbfWriter, tablet: Tablet, precision: Precision): void {
  writeHead(output, tablet.shape, describeTablet(tablet), tablet.times, precision);
  for (const { type, cells } of tablet.columns) {
    writeValues(output, type === "DATE" ? datesAsText(cells) : cells, VALUE_SCALE);
  }
}

export function writeRows(output: PbfWriter, rows: readonly Row[], precision: Precision): void {
  for (let from = 0, to = 0; from < rows.length; from = to) {
    const { shape } = rows[from] as Row;
    while (rows[to]?.shape === shape) to++;
    const alike = rows.slice(from, to);
    const times = alike.map(({ time }) => time);
    writeHead(
      output,
      shape,
      jsonOf({ ...shape, device: undefined, table: undefined, targetHash: undefined }),
      times,
      precision,
    );
    for (const column of shape.names.keys()) {
      const values = alike.map((row) => row.values[column] ?? null);
      writeValues(output, values, VALUE_SCALE);
    }
  }
}

/** Reads what `writeTablet` and `writeRows` wrote. Rows for the same columns of a device share one Shape. */
export class RowReader {
  readonly #precision: Precision;
  readonly #shapes = new Map<string, Shape>();

  constructor(precision: Precision) {
    this.#precision = precision;
  }

  /** Reads to the end of the input. */
  read(input: PbfReader, message: Message): Row[] {
    const rows: Row[] = [];
    while (input.pos < input.length) {
      const shape = this.#shapeOf(input.readString(), input.readString());
      const precision = input.readString() as Precision;
      const times = readValues(input, input.readVarint(), 1) as Time[];
      const columns = shape.names.map(() => readValues(input, times.length, VALUE_SCALE));
      for (const [index, time] of times.entries()) {
        const values = columns.map((column) => column[index] ?? null);
        rows.push({ message, shape, time: this.#inServerPrecision(time, precision), values });
      }
    }
    return rows;
  }

  #shapeOf(name: string, description: string): Shape {
    let shape = this.#shapes.get(description + name);
    if (!shape) {
      const saved = JSON.parse(description) as Shape;
      const types = saved.types.map((type) => type ?? undefined);
      const parts = saved.model === "tree" ? { ...saved, device: name } : { ...saved, table: name };
      shape = { ...parts, types, exceptions: saved.exceptions, targetHash: keyHash(targetKey(parts)) };
      this.#shapes.set(description + name, shape);
    }
    return shape;
  }

  /** The gateway may have been pointed at another server since. */
  #inServerPrecision(time: Time, precision: Precision): Time {
    if (precision === this.#precision) return time;
    return compactInteger((BigInt(time) * BigInt(UNITS_PER_MS[this.#precision])) / BigInt(UNITS_PER_MS[precision]));
  }
}

function jsonOf(description: object): Uint8Array {
  return new TextEncoder().encode(JSON.stringify(description));
}

function describeTablet(tablet: Tablet): Uint8Array {
  if (described && hasSameDescription(tablet, described)) return described.json;
  const { shape } = tablet;
  const columns = tablet.columns.map(({ name, type, category }) => ({ name, type, category }));
  const json = jsonOf({
    model: shape.model,
    names: columns.map(({ name }) => name),
    types: columns.map(({ type }) => type),
    verbatim: true,
    ...(shape.model === "tree"
      ? { aligned: shape.aligned }
      : { database: shape.database, categories: columns.map(({ category }) => category) }),
  });
  described = { shape, columns, json };
  return json;
}

function hasSameDescription({ shape, columns }: Tablet, known: NonNullable<typeof described>): boolean {
  if (placementOf(shape) !== placementOf(known.shape) || columns.length !== known.columns.length) return false;
  return columns.every(({ name, type, category }, index) => {
    const other = known.columns[index];
    return other?.name === name && other.type === type && other.category === category;
  });
}

function placementOf(shape: Shape): boolean | string {
  return shape.model === "tree" ? shape.aligned : shape.database;
}

/** A DATE series reads only text. */
function datesAsText(cells: readonly (Cell | null)[]): Value[] {
  return cells.map((cell) => (cell === null ? null : dateText(cell)));
}

function writeHead(
  output: PbfWriter,
  shape: Shape,
  description: Uint8Array,
  times: readonly Time[],
  precision: Precision,
): void {
  output.writeString(shape.model === "tree" ? shape.device : shape.table);
  output.writeBytes(description);
  output.writeString(precision);
  output.writeVarint(times.length);
  writeValues(output, times, 1);
}

function writeValues(output: PbfWriter, values: readonly Value[], scale: number): void {
  let previous = 0;
  for (const value of values) {
    if (typeof value === "number") {
      const scaled = Math.floor(value * scale + 0.5);
      if (scaled / scale === value && Math.abs(scaled) < MAX_SCALED && (value !== 0 || 1 / value > 0)) {
        writeStep(output, scaled - previous);
        previous = scaled;
        continue;
      }
    }
    writeTagged(output, value);
  }
}

/** This runs for every value that is forwarded, so the usual sizes are written without a call or a branch on the sign. */
function writeStep(output: PbfWriter, step: number): void {
  const small = step | 0;
  const head = ((small << 1) ^ (small >> 31)) << 1;
  if (Math.abs(step) >= 2 ** 12 || output.pos + 2 > output.length) {
    output.writeVarint(step < 0 ? -4 * step - 2 : 4 * step);
    return;
  }
  const hasMore = Number(head > 0x7f);
  output.buf[output.pos] = (head & 0x7f) | (hasMore << 7);
  output.buf[output.pos + 1] = head >> 7;
  output.pos += 1 + hasMore;
}

function writeTagged(output: PbfWriter, value: Value): void {
  if (value === null || typeof value === "boolean") output.writeVarint(TAG[`${value}`]);
  else if (typeof value === "number") {
    output.writeVarint(TAG.double);
    output.writeDouble(value);
  } else if (value instanceof Uint8Array) {
    output.writeVarint(TAG.bytes);
    output.writeBytes(value);
  } else {
    output.writeVarint(
      TAG[value instanceof AmbiguousText ? value.kind : typeof value === "bigint" ? "bigint" : "text"],
    );
    output.writeString(String(value));
  }
}

function readValues(input: PbfReader, count: number, scale: number): Value[] {
  let previous = 0;
  return Array.from({ length: count }, () => {
    const head = input.readVarint();
    if (head % 2 === 1) return readTagged(input, head);
    previous += head % 4 === 0 ? head / 4 : -(head + 2) / 4;
    return previous / scale;
  });
}

function readTagged(input: PbfReader, tag: number): Value {
  switch (tag) {
    case TAG.null:
      return null;
    case TAG.false:
    case TAG.true:
      return tag === TAG.true;
    case TAG.double:
      return input.readDouble();
    case TAG.bytes:
      return input.readBytes();
    case TAG.bigint:
      return BigInt(input.readString());
    case TAG.identifier:
    case TAG.placeholder:
      return new AmbiguousText(
        decoder.decode(input.readBytes()),
        tag === TAG.identifier ? "identifier" : "placeholder",
      );
    default:
      return decoder.decode(input.readBytes());
  }
}
