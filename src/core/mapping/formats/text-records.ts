/** What `csv` and `kv` share: how a piece of text becomes a value, and the limit on bad lines. */
import { NOT_FINITE, numberValue } from "../../model/numbers.ts";
import { PayloadError } from "../../model/problem.ts";
import { type Scalar, Unquoted, unquotedScalar } from "./document.ts";

/** Spellings that only a number has. `0012`, `12E45` and 20 digits may be ids, so they are read like quoted text. */
const PLAIN_NUMBER = /^[+-]?(?:\d+\.\d+(?:e[+-]?\d+)?|\d+e[+-]\d+|[1-9]\d{0,18})$/i;
const KEYWORD = /^(?:true|false|null)$/i;
const MAX_BAD_LINES = 1000;

/** A cell, or the value of a pair, as JSON would hold it. An empty one is no reading. */
export function scalarOfText(text: string): Scalar {
  if (text === "") return null;
  const number = numberValue(text);
  if (typeof number === "number") return number;
  if (PLAIN_NUMBER.test(text) || NOT_FINITE.test(text) || text === "ovf") return new Unquoted(text);
  return KEYWORD.test(text) ? unquotedScalar(text) : text;
}

/** The error of one line. `count` includes it. Past the limit it is thrown, since each error takes time to make. */
export function badLine(line: number, fault: string, count: number): PayloadError {
  if (count <= MAX_BAD_LINES) return new PayloadError(`line ${line} ${fault}`);
  throw new PayloadError(`more than the limit of ${MAX_BAD_LINES} lines are bad: line ${line} ${fault}`, "limit");
}
