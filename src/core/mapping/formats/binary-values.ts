/** What `cbor`, `msgpack` and `binary` share: their numbers and dates as a document holds them, and their limits. */
import { checkItemCount, MAX_NESTING, quoted } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import { timeText } from "../../model/time.ts";
import { type DocumentNode, type DocumentObject, isScalar, type Scalar, Unquoted } from "./document.ts";
import type { ScalarReader, ScalarSpan } from "./skeleton.ts";

/** The years 1 to 9999, in seconds. */
const [FIRST_DATE, LAST_DATE] = [-62_135_596_800, 253_402_300_799];

export function integerScalar(integer: number | bigint): Scalar {
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : new Unquoted(String(integer));
}

/** Sensors send NaN or an infinity for a failed reading. */
export function float64Scalar(float: number): Scalar {
  return Number.isFinite(float) ? float : null;
}

/** The shortest decimal that gives this float32: 21.3, and not 21.299999237060547. */
export function float32Scalar(float: number): number | null {
  const size = Math.abs(float);
  if (size < 2 ** 32 && (size > 1e-6 || size === 0)) {
    // A whole number is kept as it is, since it may be a count or a time.
    for (let scale = 1; scale <= 1e15; scale *= 10) {
      const decimal = Math.round(float * scale) / scale;
      if (Math.fround(decimal) === float) return decimal;
    }
  }
  if (!Number.isFinite(float)) return null;
  for (let digits = 1; ; digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
}

/** A timestamp as ISO 8601 text, which leaves no doubt about its unit. */
export function dateScalar(nanos: bigint): Scalar {
  const seconds = Number(nanos / 10n ** 9n);
  if (seconds >= FIRST_DATE && seconds <= LAST_DATE) return timeText(nanos, "ns").replace(/\.?0*Z$/, "Z");
  throw new PayloadError(`the timestamp ${seconds} is out of range; it must be in seconds`, "time");
}

/** Builds documents from a format in which a header gives the size of each list and map. One reads one payload. */
export abstract class BinaryReader {
  readonly bytes: Uint8Array;
  /** If it is set, it is told where each scalar is. */
  onScalar: ((start: number, end: number) => void) | undefined;
  readonly #format: string;
  #items = 0;

  constructor(format: string, bytes: Uint8Array) {
    this.#format = format;
    this.bytes = bytes;
  }

  /** How many bytes have been read. */
  abstract get position(): number;

  protected abstract seek(position: number): void;

  /** Reads the next value, which is inside `depth` lists and maps. */
  protected abstract value(depth: number): DocumentNode;

  /** Steps over the mark that ends a list or map of unknown size, if it is next. */
  protected skipEndMark(): boolean {
    return false;
  }

  /** One value, or several lists or maps, one after another. */
  documents(): DocumentNode[] {
    const documents: DocumentNode[] = [];
    while (this.position < this.bytes.length) {
      const start = this.position;
      const document = this.#item(0);
      const isAlone = start === 0 && this.position === this.bytes.length;
      if (!isAlone && isScalar(document)) {
        throw this.error(`${this.bytes.length - (start || this.position)} bytes are left after its end`);
      }
      documents.push(document);
    }
    return documents;
  }

  /** The value that starts at a position, with at most one tag. Throws PayloadError. */
  valueAt(position: number): DocumentNode {
    this.seek(position);
    return this.value(MAX_NESTING - 1);
  }

  /** `size` is Infinity if a mark ends it. */
  protected list(size: number, depth: number): DocumentNode[] {
    this.#checkSize(size, depth);
    const list: DocumentNode[] = [];
    while (size === Infinity ? !this.skipEndMark() : list.length < size) list.push(this.#item(depth + 1));
    return list;
  }

  protected map(size: number, depth: number): DocumentObject {
    this.#checkSize(size, depth);
    const map: DocumentObject = new Map();
    for (let count = 0; size === Infinity ? !this.skipEndMark() : count < size; count++) {
      const key = this.#key(depth + 1);
      map.set(key, this.#item(depth + 1));
      if (map.size === count) throw new PayloadError(`the ${this.#format} has the key ${quoted(key)} twice`, "name");
    }
    return map;
  }

  protected checkDepth(depth: number): void {
    if (depth < MAX_NESTING) return;
    throw new PayloadError(`the ${this.#format} is nested deeper than the limit of ${MAX_NESTING} levels`, "limit");
  }

  protected error(fault: string): PayloadError {
    const isJson = /^\s*(?:\[\s*)?\{\s*"/.test(String.fromCharCode(...this.bytes.subarray(0, 20)));
    return new PayloadError(`the payload is not valid ${this.#format}: ${isJson ? "it looks like JSON" : fault}`);
  }

  protected cutShort(): PayloadError {
    return this.error(`it is cut short after ${this.bytes.length} bytes`);
  }

  #item(depth: number): DocumentNode {
    checkItemCount(++this.#items);
    const start = this.position;
    const item = this.value(depth);
    if (this.onScalar && isScalar(item) && depth < MAX_NESTING) this.onScalar(start, this.position);
    return item;
  }

  #key(depth: number): string {
    const key = this.value(depth);
    if (typeof key === "string") return key;
    if (typeof key === "number") return String(key);
    if (key instanceof Unquoted) return key.text;
    throw new PayloadError(`the ${this.#format} has a key that is neither text nor a number`, "name");
  }

  /** Each item takes at least a byte, so a false size is found before any work is done. */
  #checkSize(size: number, depth: number): void {
    this.checkDepth(depth);
    if (size === Infinity || size <= this.bytes.length - this.position) return;
    throw this.error(`it is cut short, as ${size} items cannot fit in ${this.bytes.length} bytes`);
  }
}

/** Lets the fast path read single scalars with the format's own reader. */
export class BinaryScalarReader implements ScalarReader {
  end = 0;
  readonly #open: (bytes: Uint8Array) => BinaryReader;
  #reader: BinaryReader | undefined;

  constructor(open: (bytes: Uint8Array) => BinaryReader) {
    this.#open = open;
  }

  readonly findSpans = (payload: Uint8Array): ScalarSpan[] => {
    const spans: ScalarSpan[] = [];
    const reader = this.#open(payload);
    reader.onScalar = (start, end) => spans.push({ start, end, index: spans.length, reader: this });
    reader.documents();
    return spans;
  };

  read(bytes: Uint8Array, start: number, limit: number): Scalar | undefined {
    if (this.#reader?.bytes !== bytes) this.#reader = this.#open(bytes);
    try {
      const value = this.#reader.valueAt(start);
      this.end = this.#reader.position;
      if (this.end > limit) return undefined;
      if (typeof value === "string") return /\p{Cc}/u.test(value) ? undefined : value;
      return typeof value !== "object" || value === null || value instanceof Unquoted ? value : undefined;
    } catch {
      return undefined;
    }
  }
}
