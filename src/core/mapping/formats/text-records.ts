/** What the text formats share: how text becomes a value, the limit on bad lines, and the check for binary data. */
import { NOT_FINITE, numberValue } from "../../model/numbers.ts";
import { PayloadError } from "../../model/problem.ts";
import { type Scalar, Unquoted, unquotedScalar } from "./document.ts";

/** Spellings that only a number has. `0012`, `12E45` and 20 digits may be ids, so they are read like quoted text. */
const PLAIN_NUMBER = /^[+-]?(?:\d+\.\d+(?:e[+-]?\d+)?|\d+e[+-]\d+|[1-9]\d{0,18})$/i;
/** `1 013,25`. Digits with only plain spaces between them may be a phone number. */
const SPACED_THOUSANDS = /^[+-]?[1-9]\d{0,2}(?:(?:[\u00a0\u202f]\d{3}){1,5}(?:,\d+)?|(?: \d{3}){1,5},\d+)$/;
const [MINUS, POINT, ZERO] = [45, 46, 48];
const KEYWORD = /^(?:true|false|null)$/i;
const MAX_BAD_LINES = 1000;

/** A cell, or the value of a pair, as JSON would hold it. An empty one is no reading. */
export function scalarOfText(text: string): Scalar {
  if (text === "") return null;
  const number = shortDecimal(text) ?? numberValue(text);
  if (typeof number === "number") return number;
  if (PLAIN_NUMBER.test(text) || NOT_FINITE.test(text) || text === "ovf") return new Unquoted(text);
  if (SPACED_THOUSANDS.test(text)) return scalarOfText(text.replace(/\s/g, ""));
  return KEYWORD.test(text) ? unquotedScalar(text) : text;
}

/** A faster `numberValue` for most readings: up to 15 digits, with no needless zero at either end. */
function shortDecimal(text: string): number | undefined {
  const start = text.charCodeAt(0) === MINUS ? 1 : 0;
  if (text.length === start || text.length > 15 || text.charCodeAt(start) <= ZERO) return undefined;
  let [digits, divisor] = [0, 0];
  for (let at = start; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === POINT && divisor === 0) divisor = 1;
    else if (code < ZERO || code > ZERO + 9) return undefined;
    else {
      digits = 10 * digits + (code - ZERO);
      divisor *= 10;
    }
  }
  if (divisor > 0 && text.charCodeAt(text.length - 1) <= ZERO) return undefined;
  return (start === 1 ? -digits : digits) / (divisor || 1);
}

/** The error of one line. `count` includes it. Past the limit it is thrown, since each error takes time to make. */
export function badLine(line: number, fault: string, count: number): PayloadError {
  if (count <= MAX_BAD_LINES) return new PayloadError(`line ${line} ${fault}`);
  throw new PayloadError(`more than the limit of ${MAX_BAD_LINES} lines are bad: line ${line} ${fault}`, "limit");
}

/** Throws PayloadError, naming the encoding where it can, if text from `payloadText` is binary data. */
export function refuseBinary(text: string): void {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what tells binary data from text
  if (!/[\0-\x08\x0e-\x1a\x1c-\x1f\x7f\x81\x8d\x8f\x90\x9d]/.test(text)) return;
  if (/^\0?([^\0]\0){3}/.test(text)) {
    throw new PayloadError("the payload looks like UTF-16 with no byte-order mark, or binary data; send UTF-8");
  }
  if (/^[ -~\s]{4,}\0/.test(text)) {
    throw new PayloadError(
      "the payload is text, then a NUL, then more bytes; send the text's length, not the buffer's",
    );
  }
  throw new PayloadError(
    "the payload is binary, not text; give its route the formatter binary, cbor or msgpack, a plug-in, or none",
  );
}
