import { ByteReader, MalformedError } from "../thrift/bytes.ts";
import { type NullableCell, TYPE_CODES } from "./data-types.ts";

const ENCODING = { bits: 0, fourBytes: 1, eightBytes: 2, sized: 3, repeated: 4 } as const;
/** Far above what the gateway asks for. A repeated column could otherwise claim any size. */
const MAX_CELLS = 2 ** 20;

export interface ResultRow {
  readonly time: NullableCell;
  readonly cells: readonly NullableCell[];
}

/** Reads one TsBlock, the columnar form in which IoTDB sends query results. */
export function readBlock(bytes: Uint8Array): ResultRow[] {
  const input = new ByteReader(bytes);
  const types = [TYPE_CODES.INT64, ...input.raw(input.i32())];
  const count = input.i32();
  if (count < 0 || count * types.length > MAX_CELLS) throw new MalformedError(`a result claims ${count} rows`);
  const encodings = input.raw(types.length);
  const [times = [], ...columns] = types.map((type, index) => readColumn(input, encodings[index], type, count));
  return times.map((time, row) => ({ time, cells: columns.map((column) => column[row] ?? null) }));
}

function readColumn(input: ByteReader, encoding: number | undefined, type: number, count: number): NullableCell[] {
  if (encoding !== ENCODING.repeated) return readPlainColumn(input, encoding, type, count);
  const [cell = null] = readPlainColumn(input, input.byte(), type, 1);
  return new Array<NullableCell>(count).fill(cell);
}

function readPlainColumn(input: ByteReader, encoding: number | undefined, type: number, count: number): NullableCell[] {
  const nulls = input.byte() === 0 ? [] : readBits(input, count);
  const bits = encoding === ENCODING.bits ? readBits(input, count) : undefined;
  return Array.from({ length: count }, (_, row) =>
    nulls[row] ? null : (bits?.[row] ?? readCell(input, encoding, type)),
  );
}

function readCell(input: ByteReader, encoding: number | undefined, type: number): NullableCell {
  if (encoding === ENCODING.fourBytes) return type === TYPE_CODES.FLOAT ? input.f32() : input.i32();
  if (encoding === ENCODING.eightBytes) return type === TYPE_CODES.DOUBLE ? input.f64() : input.i64();
  if (encoding !== ENCODING.sized) throw new MalformedError(`${encoding} is not a column encoding`);
  const bytes = input.raw(input.i32());
  return type === TYPE_CODES.BLOB ? bytes : bytes.toString();
}

function readBits(input: ByteReader, count: number): boolean[] {
  const bytes = input.raw(Math.ceil(count / 8));
  return Array.from({ length: count }, (_, row) => ((bytes[row >> 3] ?? 0) & (0x80 >> (row & 7))) !== 0);
}
