/** A JSON parser that loses no digit, and takes the lenient syntax of Gson, which IoTDB's built-in service uses. */
import { MAX_ITEMS, MAX_NESTING, quoted } from "../../../model/limits.ts";
import { PayloadError } from "../../../model/problem.ts";
import { detached } from "../../../model/shapes.ts";
import { type DocumentNode, type DocumentObject, type Scalar, Unquoted, unquotedScalar } from "../document.ts";
import { EXACT_DIGITS, POWERS_OF_TEN, SMALLEST_PLAIN } from "./scalar-reader.ts";

const ESCAPES: Record<string, string> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const WORD = /[^/\\;#={}[\]:, \t\f\r\n\0]+/y;
const COMMENT = /(?:\/\/|#)[^\r\n]*|\/\*[\s\S]*?\*\//y;
/** Some servers put this before a document, and Gson skips it. */
const NON_EXECUTE_PREFIX = ")]}'\n";

const [QUOTE, APOSTROPHE, BACKSLASH, COMMA, SEMICOLON, COLON, EQUALS, SLASH, HASH] = [
  34, 39, 92, 44, 59, 58, 61, 47, 35,
];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, END] = [91, 93, 123, 125, -1];
const [MINUS, POINT, ZERO, NINE] = [45, 46, 48, 57];
const BYTE_ORDER_MARK = 0xfeff;
const MAX_RECENT_LENGTH = 96;
/** Short strings, by their hash. Keys and names repeat, and a string that is used again is quicker to look up. */
const recent: string[] = new Array(4096).fill("");
const lastHashes = new Int32Array(recent.length);

function recentSlice(text: string, start: number, end: number, hash: number): string {
  if (end - start > MAX_RECENT_LENGTH) return text.slice(start, end);
  const slot = (hash ^ (hash >>> 12)) & (recent.length - 1);
  const known = recent[slot] ?? "";
  let same = 0;
  if (known.length === end - start)
    while (same < known.length && known.charCodeAt(same) === text.charCodeAt(start + same)) same++;
  if (same === end - start && same === known.length) return known;
  // A copy costs time, so only text that comes twice gets one. A slice would keep its whole payload alive.
  const slice = text.slice(start, end);
  if (lastHashes[slot] === hash) recent[slot] = detached(slice);
  lastHashes[slot] = hash;
  return slice;
}

class JsonParser {
  readonly #text: string;
  #at: number;
  #containers = 0;

  constructor(text: string) {
    this.#text = text;
    this.#at = text.startsWith(NON_EXECUTE_PREFIX) ? NON_EXECUTE_PREFIX.length : 0;
  }

  documents(): DocumentNode[] {
    const documents = [this.#value(0)];
    for (let next = this.#peek(); next !== END; next = this.#peek()) {
      if (next === COMMA || next === 0 || next === BYTE_ORDER_MARK) this.#at++;
      else if (next === OPEN_OBJECT || next === OPEN_LIST) documents.push(this.#value(0));
      else throw this.#error("the end");
    }
    return documents;
  }

  /** The next character that is not a blank or in a comment. */
  #peek(): number {
    while (this.#at < this.#text.length) {
      const code = this.#text.charCodeAt(this.#at);
      if (code === 32 || code === 10 || code === 13 || code === 9) this.#at++;
      else if ((code !== SLASH && code !== HASH) || this.#take(COMMENT) === undefined) return code;
    }
    return END;
  }

  #take(pattern: RegExp): string | undefined {
    const start = this.#at;
    pattern.lastIndex = start;
    if (!pattern.test(this.#text)) return undefined;
    this.#at = pattern.lastIndex;
    return this.#text.slice(start, this.#at);
  }

  #value(depth: number): DocumentNode {
    const code = this.#peek();
    if (code === QUOTE || code === APOSTROPHE) return this.#string(code);
    if (code !== OPEN_LIST && code !== OPEN_OBJECT) return this.#unquoted();
    if (depth >= MAX_NESTING) {
      throw new PayloadError(`the JSON is nested deeper than the limit of ${MAX_NESTING} levels`, "limit");
    }
    // An empty list takes far more memory than its two bytes.
    if (++this.#containers > MAX_ITEMS) {
      throw new PayloadError(`the JSON has more than the limit of ${MAX_ITEMS} lists and objects`, "limit");
    }
    this.#at++;
    return code === OPEN_LIST ? this.#list(depth + 1) : this.#object(depth + 1);
  }

  #list(depth: number): DocumentNode[] {
    const list: DocumentNode[] = [];
    for (let code = this.#peek(); code !== CLOSE_LIST || list.length > 0; code = this.#peek()) {
      list.push(code === COMMA || code === SEMICOLON || code === CLOSE_LIST ? null : this.#value(depth));
      if (!this.#separator(CLOSE_LIST)) break;
    }
    this.#at++;
    return list;
  }

  #object(depth: number): DocumentObject {
    const object: DocumentObject = new Map();
    for (let code = this.#peek(); code !== CLOSE_OBJECT; code = this.#peek()) {
      const key = code === QUOTE || code === APOSTROPHE ? this.#string(code) : this.#take(WORD);
      if (key === undefined) throw this.#error("a key");
      const colon = this.#peek();
      if (colon !== COLON && colon !== EQUALS) throw this.#error("a colon");
      this.#at += colon === EQUALS && this.#text[this.#at + 1] === ">" ? 2 : 1;
      const value = this.#value(depth);
      const size = object.size;
      // If a key is repeated, its last value and its last position are used.
      if (object.set(key, value).size === size && object.delete(key)) object.set(key, value);
      if (!this.#separator(CLOSE_OBJECT)) break;
    }
    this.#at++;
    return object;
  }

  /** Steps over a separator. False, without a step, at the closing bracket. */
  #separator(close: number): boolean {
    const code = this.#peek();
    if (code === close) return false;
    if (code !== COMMA && code !== SEMICOLON) throw this.#error(`a comma or ${String.fromCharCode(close)}`);
    this.#at++;
    return true;
  }

  #string(quote: number): string {
    const text = this.#text;
    let read = "";
    let start = this.#at + 1;
    let hash = 0;
    for (let at = start; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === quote) {
        this.#at = at + 1;
        return read === "" ? recentSlice(text, start, at, hash) : read + text.slice(start, at);
      }
      hash = (hash * 31 + code) | 0;
      if (code !== BACKSLASH) continue;
      read += text.slice(start, at) + this.#escape(at);
      at += text[at + 1] === "u" ? 5 : 1;
      start = at + 1;
    }
    this.#at = text.length;
    throw this.#error("a closing quote");
  }

  #escape(at: number): string {
    const letter = this.#text.charAt(at + 1);
    const hex = letter === "u" ? this.#text.slice(at + 2, at + 6) : "";
    if (/^[\da-f]{4}$/i.test(hex)) return String.fromCharCode(Number.parseInt(hex, 16));
    if ("bfnrt\"'\\/\n".includes(letter)) return ESCAPES[letter] ?? letter;
    this.#at = at;
    throw this.#error("an escape such as \\n or \\\\");
  }

  #unquoted(): Scalar {
    const number = this.#plainNumber();
    if (number !== undefined) return number;
    if (this.#text.startsWith("true,", this.#at)) {
      this.#at += 4;
      return true;
    }
    const word = this.#take(WORD);
    if (word === undefined) throw this.#error("a value");
    return unquotedScalar(word);
  }

  /** Reads a number such as 21.5 or 21.50 quickly. Undefined, without moving on, for anything less usual. */
  #plainNumber(): Scalar | undefined {
    const text = this.#text;
    const start = this.#at;
    const first = text.charCodeAt(start) === MINUS ? start + 1 : start;
    const limit = Math.min(text.length, first + EXACT_DIGITS + 1);
    let digits = 0;
    let point = -1;
    let code = 0;
    let at = first;
    for (; at < limit; at++) {
      code = text.charCodeAt(at);
      if (code >= ZERO && code <= NINE) digits = digits * 10 + (code - ZERO);
      else if (code === POINT && point < 0) point = at;
      else break;
    }
    if (at === limit || (code !== COMMA && code !== CLOSE_OBJECT && code !== CLOSE_LIST)) return undefined;
    const wholeDigits = (point < 0 ? at : point) - first;
    if (wholeDigits === 0 || point === at - 1 || (wholeDigits > 1 && text.charCodeAt(first) === ZERO)) return undefined;
    this.#at = at;
    const size = point < 0 ? digits : digits / (POWERS_OF_TEN[at - point - 1] ?? 1);
    const spelledAsJavaScript =
      point < 0 ? digits > 0 || first === start : text.charCodeAt(at - 1) !== ZERO && size >= SMALLEST_PLAIN;
    if (!spelledAsJavaScript) return new Unquoted(text.slice(start, at));
    return first === start ? size : -size;
  }

  #error(expected: string): PayloadError {
    const [text, at] = [this.#text, this.#at];
    if (at >= text.length) {
      return new PayloadError(`the JSON is cut short: it ends after ${at} characters, where ${expected} should come`);
    }
    const found = `expected ${expected} at character ${at + 1}, before ${quoted(text.slice(at, at + 20))}`;
    return new PayloadError(`the payload is not valid JSON: ${found}${likelyCause(text, at)}`);
  }
}

function likelyCause(text: string, at: number): string {
  if (/\d,\d+\s*$/.test(text.slice(Math.max(0, at - 30), at))) return "; a number seems to have a decimal comma";
  if (text.startsWith('\\"', at)) return "; it seems to be encoded twice, without the outer quotes";
  return /[“”]/.test(text) ? "; it has curly quotes where JSON needs straight ones" : "";
}

/** More objects or lists may follow the first document. Throws PayloadError, saying where the text goes wrong. */
export function parseJsonSequence(text: string): DocumentNode[] {
  return new JsonParser(text).documents();
}
