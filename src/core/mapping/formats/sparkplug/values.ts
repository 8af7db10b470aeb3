/** Sparkplug's datatypes as IoTDB's. */
import { Buffer } from "node:buffer";
import { checkColumnCount } from "../../../model/limits.ts";
import { compactInteger } from "../../../model/numbers.ts";
import { PayloadError } from "../../../model/problem.ts";
import type { DataType, Precision, Value } from "../../../model/row.ts";
import { epochTime } from "../../../model/time.ts";
import { decodeText } from "../../../util/text.ts";
import { float32Scalar } from "../binary-values.ts";
import type { EncodedValue } from "./decode.ts";

interface SparkplugType {
  readonly type: DataType;
  /** The width of a number. */
  readonly bits?: number;
  readonly signed?: boolean;
}

/** By datatype number. An unsigned integer gets the next wider type, where there is one. */
const SCALARS: Readonly<Record<number, SparkplugType>> = {
  1: { type: "INT32", bits: 8, signed: true },
  2: { type: "INT32", bits: 16, signed: true },
  3: { type: "INT32", bits: 32, signed: true },
  4: { type: "INT64", bits: 64, signed: true },
  5: { type: "INT32", bits: 8 },
  6: { type: "INT32", bits: 16 },
  7: { type: "INT64", bits: 32 },
  8: { type: "INT64", bits: 64 },
  9: { type: "FLOAT", bits: 32 },
  10: { type: "DOUBLE", bits: 64 },
  11: { type: "BOOLEAN" },
  12: { type: "TEXT" },
  13: { type: "TIMESTAMP", bits: 64, signed: true },
  14: { type: "TEXT" },
  15: { type: "TEXT" },
  17: { type: "BLOB" },
  18: { type: "BLOB" },
};
/** Datatypes 22 to 34 are arrays of 1 to 13. */
const [FIRST_ARRAY, LAST_ARRAY] = [22, 34];
/** The datatypes that follow from a value's field. An integer's field does not say whether it is signed. */
const IMPLIED: Partial<Record<EncodedValue["field"], number>> = { float: 9, double: 10, boolean: 11, string: 12 };

export interface TypedValue {
  readonly type: DataType;
  readonly value: Value | Value[];
}

/** Undefined if the value cannot be read without its datatype. Throws PayloadError. */
export function readValue(
  encoded: EncodedValue,
  declared: number | undefined,
  precision: Precision,
): TypedValue | undefined {
  if (!("value" in encoded) || encoded.field === "template") {
    throw new PayloadError(`it is a ${encoded.field}, which fits no series`, "type");
  }
  const datatype = declared || IMPLIED[encoded.field];
  if (datatype === undefined) return undefined;
  const isArray = datatype >= FIRST_ARRAY && datatype <= LAST_ARRAY;
  const scalar = SCALARS[isArray ? datatype - FIRST_ARRAY + 1 : datatype];
  if (!scalar || (isArray && encoded.field !== "bytes")) {
    throw new PayloadError(`its datatype ${datatype} is not one for a ${encoded.field} value`, "type");
  }
  const { type } = scalar;
  if (encoded.field === "int" || encoded.field === "long")
    return { type, value: integer(encoded.value, scalar, precision) };
  if (encoded.field === "float") return { type, value: shortestFloat(encoded.value) };
  if (encoded.field !== "bytes" || !isArray) return { type, value: encoded.value };
  return { type, value: unpack(Buffer.from(encoded.value), scalar, precision) };
}

/** Encoders extend the sign to the datatype's width, to 32 bits or to 64, so only the datatype's own bits count. */
function integer(raw: number | bigint, { type, bits = 64, signed }: SparkplugType, precision: Precision): Value {
  const isPlain = typeof raw === "number" && raw < 2 ** (bits - 1);
  const value = isPlain ? raw : compactInteger((signed ? BigInt.asIntN : BigInt.asUintN)(bits, BigInt(raw)));
  return type === "TIMESTAMP" ? (epochTime(value, "ms", precision) ?? null) : value;
}

/** 21.1 and not 21.100000381, should the series be DOUBLE or TEXT. */
function shortestFloat(float: number): number {
  return float32Scalar(float) ?? float;
}

/** Numbers are little-endian, strings end in NUL, and booleans are a count and then bits. */
function unpack(bytes: Buffer, scalar: SparkplugType, precision: Precision): Value[] {
  const { type, bits = 1 } = scalar;
  if (type === "TEXT") {
    const strings = bytes.length === 0 ? [] : decodeText(bytes).replace(/\0$/, "").split("\0");
    checkColumnCount(strings.length);
    return strings;
  }
  const [size, header] = [bits / 8, type === "BOOLEAN" ? 4 : 0];
  const length = header > 0 && bytes.length >= header ? bytes.readUInt32LE() : bytes.length / size;
  if (!Number.isInteger(length) || (length > 0 && header + length * size > bytes.length)) {
    throw new PayloadError(`its ${bytes.length} bytes are not a whole array`);
  }
  checkColumnCount(length);
  return Array.from({ length }, (_, index) => {
    const at = header + Math.floor(index * size);
    if (type === "BOOLEAN") return (bytes.readUInt8(at) & (0x80 >> (index % 8))) !== 0;
    if (type === "FLOAT") return shortestFloat(bytes.readFloatLE(at));
    if (type === "DOUBLE") return bytes.readDoubleLE(at);
    return integer(size === 8 ? bytes.readBigUInt64LE(at) : bytes.readUIntLE(at, size), scalar, precision);
  });
}
