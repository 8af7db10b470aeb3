/** The `cbor` format (RFC 8949). The library reads the tokens, and the document is built here, within its limits. */
import { Buffer } from "node:buffer";
import { type Token, Tokenizer, Type } from "cborg";
import { checkItemCount } from "../../model/limits.ts";
import { wholePart } from "../../model/numbers.ts";
import { PayloadError } from "../../model/problem.ts";
import {
  BinaryReader,
  BinaryScalarReader,
  dateScalar,
  float32Scalar,
  float64Scalar,
  integerScalar,
} from "./binary-values.ts";
import type { DocumentFormat } from "./contract.ts";
import { type DocumentNode, scalarText, Unquoted } from "./document.ts";

const TOKEN_OPTIONS = { allowBigInt: true, strictUtf8: true };
const [CHUNKED_BYTES, CHUNKED_TEXT, END_MARK] = [0x5f, 0x7f, 0xff];
const FLOAT32_LENGTH = 5;
const [EPOCH_TIME, BIGNUM, NEGATIVE_BIGNUM, DECIMAL_FRACTION] = [1, 2, 3, 4];
/** Tags whose content means the same without them: dates as text, encoding hints, URIs, UUIDs, sets and so on. */
const PLAIN_TAGS = new Set([0, 21, 22, 23, 32, 33, 34, 37, 64, 258, 259, 1004, 55799]);
const MAX_BIGNUM_BYTES = 16;

export const cbor: DocumentFormat = {
  kind: "documents",
  name: "cbor",
  decoder: () => decodeCbor,
  findSpans: new BinaryScalarReader((bytes) => new CborReader(bytes)).findSpans,
};

/** Throws PayloadError. */
export function decodeCbor(payload: Uint8Array): DocumentNode[] {
  return new CborReader(payload).documents();
}

class CborReader extends BinaryReader {
  readonly #tokens: Tokenizer;

  constructor(bytes: Uint8Array) {
    super("CBOR", bytes);
    this.#tokens = new Tokenizer(bytes, TOKEN_OPTIONS);
  }

  get position(): number {
    return this.#tokens.pos();
  }

  /** The library has no method for this, and a new tokenizer for each value would slow the fast path. */
  protected seek(position: number): void {
    this.#tokens._pos = position;
  }

  protected value(depth: number): DocumentNode {
    const first = this.bytes[this.position];
    if (first === CHUNKED_TEXT) return this.#chunks(Type.string).join("");
    if (first === CHUNKED_BYTES) return Buffer.concat(this.#chunks(Type.bytes) as Uint8Array[]);
    const { type, value, encodedLength } = this.#token();
    if (type === Type.string || type === Type.bytes) return value;
    // A 16-bit float stays as it is, since encoders choose that size for a number that fits it exactly.
    if (type === Type.float) return encodedLength === FLOAT32_LENGTH ? float32Scalar(value) : float64Scalar(value);
    if (type === Type.uint || type === Type.negint) return integerScalar(value);
    if (type === Type.map) return this.map(value, depth);
    if (type === Type.array) return this.list(value, depth);
    if (type === Type.tag) return this.#tagged(Number(value), depth);
    if (type === Type.break) throw this.error(`byte ${this.position} ends a list or map where a value should be`);
    return value ?? null;
  }

  protected override skipEndMark(): boolean {
    if (this.bytes[this.position] !== END_MARK) return false;
    this.#token();
    return true;
  }

  #token(): Token {
    if (this.#tokens.done()) throw this.cutShort();
    try {
      return this.#tokens.next();
    } catch (error) {
      const fault = (error as Error).message.replace("CBOR decode error: ", "");
      throw this.error(`at byte ${this.position + 1} of ${this.bytes.length}, ${fault}`);
    }
  }

  /** The parts of a string of unknown length. The library refuses the byte that starts one, so it starts after it. */
  #chunks(type: Type): unknown[] {
    this.seek(this.position + 1);
    const chunks: unknown[] = [];
    while (!this.skipEndMark()) {
      const token = this.#token();
      if (token.type !== type) throw this.error(`a string has a part of another type, before byte ${this.position}`);
      checkItemCount(chunks.push(token.value));
    }
    return chunks;
  }

  #tagged(tag: number, depth: number): DocumentNode {
    this.checkDepth(depth);
    const content = this.value(depth + 1);
    const value = PLAIN_TAGS.has(tag) ? content : taggedValue(tag, content);
    if (value !== undefined) return value;
    throw new PayloadError(`the CBOR has a value with tag ${tag} that is not understood; a plug-in can read it`);
  }
}

/** Undefined if the tag is unknown, or its content does not suit it. */
function taggedValue(tag: number, content: DocumentNode): DocumentNode | undefined {
  if (tag === EPOCH_TIME && typeof content === "number") {
    const nanos = wholePart(String(content), 9)?.whole;
    return nanos === undefined ? undefined : dateScalar(nanos);
  }
  if ((tag === BIGNUM || tag === NEGATIVE_BIGNUM) && content instanceof Uint8Array) {
    if (content.length > MAX_BIGNUM_BYTES) return undefined;
    const size = BigInt(`0x0${content.toHex()}`);
    return integerScalar(tag === BIGNUM ? size : -1n - size);
  }
  if (tag === DECIMAL_FRACTION && Array.isArray(content) && content.length === 2) {
    if (!content.every((part) => Number.isInteger(part) || part instanceof Unquoted)) return undefined;
    const decimal = `${scalarText(content[1])}e${scalarText(content[0])}`;
    const integer = wholePart(decimal);
    if (integer?.exact) return integerScalar(integer.whole);
    return Number.isFinite(Number(decimal)) ? Number(decimal) : undefined;
  }
  return undefined;
}
