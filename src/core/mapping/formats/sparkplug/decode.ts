/** Decodes Sparkplug B's topics, and the parts of its protobuf `Payload` that hold readings. */
import { PbfReader } from "pbf";
import { MAX_NESTING, MAX_ROWS } from "../../../model/limits.ts";
import { compactInteger } from "../../../model/numbers.ts";
import { PayloadError } from "../../../model/problem.ts";
import { decodeText } from "../../../util/text.ts";

type ProtobufInteger = number | bigint;

/** Which of a metric's value fields was sent. Integers are unsigned until their datatype is known. */
export type EncodedValue =
  | { readonly field: "int" | "long"; readonly value: ProtobufInteger }
  | { readonly field: "float" | "double"; readonly value: number }
  | { readonly field: "boolean"; readonly value: boolean }
  | { readonly field: "string"; readonly value: string }
  | { readonly field: "bytes"; readonly value: Uint8Array }
  | { readonly field: "template"; readonly value: MetricTemplate }
  | { readonly field: "dataset" | "extension" };

export interface SparkplugMetric {
  name?: string;
  alias?: ProtobufInteger;
  timestamp?: ProtobufInteger;
  datatype?: number;
  isTransient?: boolean;
  isNull?: boolean;
  encoded?: EncodedValue;
}

export interface MetricTemplate {
  readonly metrics: SparkplugMetric[];
  isDefinition?: boolean;
}

export interface SparkplugPayload {
  readonly metrics: SparkplugMetric[];
  timestamp?: ProtobufInteger;
}

const [VARINT, FIXED64, BYTES, FIXED32] = [0, 1, 2, 5];

/** pbf trusts its input and rounds 64-bit integers. This checks each field's type and end, and stays exact. */
class ProtobufDecoder extends PbfReader {
  #metrics = 0;

  payload(): SparkplugPayload {
    const payload: SparkplugPayload = { metrics: [] };
    this.#fields(this.length, (field) => {
      if (field === 1) payload.timestamp = this.#integer();
      else if (field === 2) payload.metrics.push(this.#metric(0));
      else if (field === 4 && this.#text() === "SPBV1.0_COMPRESSED") {
        throw new PayloadError("the Sparkplug payload is compressed; turn compression off on the edge node");
      }
    });
    return payload;
  }

  #metric(depth: number): SparkplugMetric {
    if (++this.#metrics > MAX_ROWS) {
      throw new PayloadError(`the message has more than the limit of ${MAX_ROWS} metrics`, "limit");
    }
    const metric: SparkplugMetric = {};
    this.#fields(this.#end(), (field) => {
      if (field === 1) metric.name = this.#text();
      else if (field === 2) metric.alias = this.#integer();
      else if (field === 3) metric.timestamp = this.#integer();
      else if (field === 4) metric.datatype = Number(this.#integer());
      else if (field === 6) metric.isTransient = this.#integer() !== 0;
      else if (field === 7) metric.isNull = this.#integer() !== 0;
      else if (field >= 10 && field <= 19) metric.encoded = this.#value(field, depth);
    });
    return metric;
  }

  #value(field: number, depth: number): EncodedValue {
    if (field <= 11) return { field: field === 10 ? "int" : "long", value: this.#integer() };
    if (field === 12) return { field: "float", value: this.#expect(FIXED32, 4).readFloat() };
    if (field === 13) return { field: "double", value: this.#expect(FIXED64, 8).readDouble() };
    if (field === 14) return { field: "boolean", value: this.#integer() !== 0 };
    if (field === 15) return { field: "string", value: this.#text() };
    if (field === 16) return { field: "bytes", value: this.#expect(BYTES).readBytes() };
    if (field === 18) return { field: "template", value: this.#template(depth + 1) };
    return { field: field === 17 ? "dataset" : "extension" };
  }

  #template(depth: number): MetricTemplate {
    if (depth > MAX_NESTING) {
      throw new PayloadError(`templates are nested deeper than the limit of ${MAX_NESTING} levels`, "limit");
    }
    const template: MetricTemplate = { metrics: [] };
    this.#fields(this.#end(), (field) => {
      if (field === 2) template.metrics.push(this.#metric(depth));
      else if (field === 5) template.isDefinition = this.#integer() !== 0;
    });
    return template;
  }

  /** pbf skips a field that `read` leaves unread. */
  #fields(end: number, read: (field: number) => void): void {
    for (let field = this.nextField(end); field !== 0; field = this.nextField(end)) read(field);
    // Firmware may send the whole buffer that it encoded into.
    const isPadding = end === this.length && this.pos < end && this.buf.subarray(this.pos - 1).every((byte) => !byte);
    if (this.pos !== end && !isPadding) throw new RangeError();
  }

  #expect(type: number, bytes = 1): this {
    if (this.type !== type || this.pos + bytes > this.length) throw new RangeError();
    return this;
  }

  #end(): number {
    const end = this.#expect(BYTES).readVarint() + this.pos;
    if (end > this.length) throw new RangeError();
    return end;
  }

  #text(): string {
    return decodeText(this.#expect(BYTES).readBytes());
  }

  #integer(): ProtobufInteger {
    const start = this.pos;
    const rounded = this.#expect(VARINT).readVarint();
    if (Number.isSafeInteger(rounded)) return rounded;
    const exact = this.buf.subarray(start, this.pos).reduceRight((sum, byte) => (sum << 7n) | BigInt(byte & 0x7f), 0n);
    return compactInteger(BigInt.asUintN(64, exact));
  }
}

/** Throws PayloadError. */
export function decodePayload(bytes: Uint8Array): SparkplugPayload {
  const decoder = new ProtobufDecoder(bytes);
  try {
    return decoder.payload();
  } catch (error) {
    if (error instanceof PayloadError) throw error;
    const where = decoder.pos >= bytes.length ? "it is cut short" : `it goes wrong at byte ${decoder.pos}`;
    throw new PayloadError(`the payload is not Sparkplug B's protobuf: ${bytes[0] === 0x7b ? "it is JSON" : where}`);
  }
}

const KINDS = ["BIRTH", "DATA", "DEATH", "CMD"] as const;

export interface SparkplugTopic {
  readonly kind: (typeof KINDS)[number] | "STATE";
  /** Group, edge node and perhaps device. */
  readonly levels: readonly string[];
}

/** Reads `spBv1.0/group/type/node[/device]`, or a host's STATE topic. Undefined for any other. */
export function parseTopic(topic: string): SparkplugTopic | undefined {
  const levels = topic.split("/");
  const [namespace, group = "", type = "", ...rest] = levels;
  if (namespace === "STATE" || (namespace === "spBv1.0" && group === "STATE" && rest.length === 0)) {
    return { kind: "STATE", levels: [] };
  }
  const kind = KINDS.find((known) => type === `${rest.length === 1 ? "N" : "D"}${known}`);
  const isWhole = namespace === "spBv1.0" && (rest.length === 1 || rest.length === 2) && !levels.includes("");
  return kind && isWhole ? { kind, levels: [group, ...rest] } : undefined;
}
