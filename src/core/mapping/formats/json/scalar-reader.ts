import { equalsSpelling, hashBytes } from "../../../util/byte-ranges.ts";
import { type Scalar, Unquoted, unquotedScalar } from "../document.ts";
import type { ScalarReader } from "../skeleton.ts";

const [QUOTE, BACKSLASH, MINUS, POINT, ZERO, NINE, UPPER_E, LOWER_E] = [34, 92, 45, 46, 48, 57, 69, 101];
/** Up to this many digits, an integer divided by a power of ten is the correctly rounded double. */
export const EXACT_DIGITS = 15;
export const POWERS_OF_TEN = Float64Array.from({ length: EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));
/** `String(n)` writes anything smaller with an exponent. */
export const SMALLEST_PLAIN = 1e-6;

const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** Reads the common JSON scalars straight from bytes. */
export class JsonScalarReader implements ScalarReader {
  end = 0;

  /** Undefined for all that the general parser has to decide, such as escapes and unquoted words. */
  read(bytes: Uint8Array, start: number, limit: number, likely?: string): Scalar | undefined {
    const first = bytes[start] ?? 0;
    if (first === QUOTE) {
      const isLikely = likely !== undefined && this.#isString(likely, bytes, start + 1, limit);
      return isLikely ? likely : this.#string(bytes, start + 1, limit);
    }
    if (first === MINUS || (first >= ZERO && first <= NINE)) return this.#number(bytes, start, limit);
    const word = unquotedScalar(this.#word(bytes, start, limit));
    return word === null || typeof word === "boolean" ? word : undefined;
  }

  /** Whether the string at `start` is this text, in plain ASCII. */
  #isString(text: string, bytes: Uint8Array, start: number, limit: number): boolean {
    const end = start + text.length;
    if (end >= limit || bytes[end] !== QUOTE) return false;
    for (let at = start; at < end; at++) {
      const byte = bytes[at] ?? 0;
      if (byte !== text.charCodeAt(at - start) || IS_PLAIN_ASCII[byte] === 0) return false;
    }
    this.end = end + 1;
    return true;
  }

  #string(bytes: Uint8Array, start: number, limit: number): string | undefined {
    let allBits = 0;
    for (let at = start; at < limit; at++) {
      const byte = bytes[at] ?? 0;
      if (byte === BACKSLASH || byte < 32) return undefined;
      allBits |= byte;
      if (byte !== QUOTE) continue;
      this.end = at + 1;
      const text = textAt(bytes, start, at);
      // One byte that is not UTF-8 makes the whole payload Latin-1.
      return allBits > 127 && text.includes("\ufffd") ? undefined : text;
    }
    return undefined;
  }

  #number(bytes: Uint8Array, start: number, limit: number): Scalar | undefined {
    const first = bytes[start] === MINUS ? start + 1 : start;
    // `byte ^ ZERO` is the value of a digit, and more than 9 for any other byte.
    let digits = 0;
    let at = first;
    let byte = 0;
    for (; at < limit; at++) {
      byte = bytes[at] as number;
      if ((byte ^ ZERO) > 9) break;
      digits = digits * 10 + (byte ^ ZERO);
    }
    const wholeEnd = at;
    if (byte === POINT) {
      for (at++; at < limit; at++) {
        byte = bytes[at] as number;
        if ((byte ^ ZERO) > 9) break;
        digits = digits * 10 + (byte ^ ZERO);
      }
    }
    const isPlain =
      byte !== UPPER_E &&
      byte !== LOWER_E &&
      at - first <= EXACT_DIGITS &&
      wholeEnd > first &&
      wholeEnd !== at - 1 &&
      (bytes[first] !== ZERO || wholeEnd === first + 1);
    if (!isPlain) return this.#unusualNumber(bytes, start, limit);
    this.end = at;
    const size = at === wholeEnd ? digits : digits / (POWERS_OF_TEN[at - wholeEnd - 1] ?? 1);
    const spelledAsJavaScript =
      at === wholeEnd ? digits > 0 || first === start : bytes[at - 1] !== ZERO && size >= SMALLEST_PLAIN;
    if (!spelledAsJavaScript) return new Unquoted(textAt(bytes, start, at));
    return first === start ? size : -size;
  }

  #unusualNumber(bytes: Uint8Array, start: number, limit: number): Scalar | undefined {
    const word = this.#word(bytes, start, limit);
    return /^-?\d/.test(word) ? unquotedScalar(word) : undefined;
  }

  /** Letters, digits, signs and points. */
  #word(bytes: Uint8Array, start: number, limit: number): string {
    let at = start;
    while (at < limit && IN_WORD[bytes[at] ?? 0]) at++;
    this.end = at;
    return textAt(bytes, start, at);
  }
}

const IS_PLAIN_ASCII = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte >= 32 && byte < 128 && byte !== QUOTE && byte !== BACKSLASH),
);
const IN_WORD = Array.from({ length: 256 }, (_, byte) => /[\w.+-]/.test(String.fromCharCode(byte)));

const MAX_RECENT_LENGTH = 96;
/** Short texts, by a hash of their bytes. Device names and states repeat, and comparing is quicker than decoding. */
const recent: string[] = new Array(1024).fill("");

export function textAt(bytes: Uint8Array, start: number, end: number): string {
  if (end - start > MAX_RECENT_LENGTH) return utf8.decode(bytes.subarray(start, end));
  const slot = hashBytes(0, bytes, start, end) % recent.length;
  const known = recent[slot] ?? "";
  if (equalsSpelling(known, bytes, start, end)) return known;
  const text = utf8.decode(bytes.subarray(start, end));
  // Only ASCII has one character for each byte.
  if (text.length === end - start) recent[slot] = text;
  return text;
}
