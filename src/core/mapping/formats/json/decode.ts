/** The `json` and `auto` formats, which read JSON as firmware really sends it. */
import { isUtf8 } from "node:buffer";
import { checkRowCount } from "../../../model/limits.ts";
import { numberValue } from "../../../model/numbers.ts";
import { PayloadError } from "../../../model/problem.ts";
import { payloadText } from "../../../util/text.ts";
import type { DocumentFormat } from "../contract.ts";
import { type DocumentNode, Unquoted } from "../document.ts";
import { refuseBinary } from "../text-records.ts";
import { parseJsonSequence } from "./parse.ts";
import { jsonSpans } from "./spans.ts";

const STRUCTURED = /^\s*[{[]/;
/** How JSON can start, but so can plain text: `"5" screws`, `#ff8800`, `/dev/ttyS0`. */
const MAYBE_JSON = /^["#/)]/;
/** JSON put in quotes with nothing escaped, by a shell script or by Python's `str` of bytes. */
const WRAPPED = /^(?:b?'|")(\{\s*".*\}|\[\s*\{\s*".*\])['"]$/s;
/** A line that is a payload in itself: a number, or JSON encoded twice. */
const WHOLE_LINE = /^(?:[+-]?\d+(?:[.,]\d+)?|"[{[].*[}\]]")$/;
const SHORT_LATIN_TEXT =
  /^(?:[+-]?[\d.,]+ ?[a-zA-Z/]{0,3}[°ºµ²³€£‰][a-zA-Z/]{0,3}|[°ºµ][a-zA-Z]|(?!.*[^ -~]{3})(?:[A-ZÀ-ÖØ-Ý]?[a-zß-öø-ýÿ]{2,}|[A-ZÀ-ÖØ-Ý]{3,})(?:[ -]\w+|\d+)?)$/;
const RARE_IN_LATIN_TEXT = /[^\s -~À-ÖØ-öø-ÿ°ºµ²³€£§±–—‘’“”„…«»¿¡]/g;
/** Firmware often encodes JSON twice, but hardly ever more often than this. */
const MAX_ENCODINGS = 3;

export const auto: DocumentFormat = {
  kind: "documents",
  name: "auto",
  findSpans: jsonSpans,
  decoder: () => decodeJson,
};
export const json: DocumentFormat = { ...auto, name: "json", needsDevice: true };

/**
 * The JSON documents in a payload, or its one bare value as a scalar. If there is a document on each line, a broken
 * one is given as its error. Throws PayloadError if the whole payload is broken.
 */
export function decodeJson(payload: Uint8Array): (DocumentNode | PayloadError)[] {
  const text = payloadText(payload);
  const documents = readText(text.trim(), 1);
  if (documents[0] instanceof Unquoted && isBinaryNumber(payload, text)) {
    const remedy = "route its topic to formatter=binary with a layout, such as value:f32be";
    throw new PayloadError(`the payload is binary (${payload.subarray(0, 16).toHex()}), not text; ${remedy}`);
  }
  return documents;
}

/** Whether a payload that has no control characters is still plainly binary, as the four bytes of a float may be. */
function isBinaryNumber(bytes: Uint8Array, text: string): boolean {
  // A round number, such as 50.0, is two printable bytes and then NULs.
  const isFloatSized = bytes.length === 4 || bytes.length === 8;
  if (isFloatSized && text.length <= 2 && /^[>-G]/.test(text) && bytes.at(-2) === 0) return true;
  if (isUtf8(bytes) || /^(fffe|feff)[\da-f]{4}/.test(bytes.subarray(0, 4).toHex())) return false;
  // Anything else was read as Latin-1. Real text of that kind is words, or a number and its unit.
  if (bytes.length <= 8) return !SHORT_LATIN_TEXT.test(text.trim());
  return (text.match(RARE_IN_LATIN_TEXT)?.length ?? 0) > text.length / 8;
}

function readText(text: string, encodings: number): (DocumentNode | PayloadError)[] {
  if (text === "") return [];
  const structured = STRUCTURED.test(text);
  const parsed = structured || MAYBE_JSON.test(text) ? tryParse(text) : undefined;
  if (Array.isArray(parsed)) {
    const [first] = parsed;
    const encoded = parsed.length === 1 && typeof first === "string" && /^\s*([{[]\s*["{[\]}]|"[{[])/.test(first);
    return encoded && encodings < MAX_ENCODINGS ? readText(first.trim(), encodings + 1) : parsed;
  }
  refuseBinary(text);
  if (parsed && (structured || /[\]}]$/.test(text))) return readLines(text, parsed);
  const wrapped = WRAPPED.exec(text)?.[1];
  if (wrapped) return readText(wrapped, encodings + 1);
  const lines = text.includes("\n") ? text.split("\n").map((line) => line.trim()) : [];
  if (lines.length > 0 && lines.every((line) => line === "" || WHOLE_LINE.test(line))) {
    checkRowCount(lines.length);
    return lines.flatMap((line) => readText(line, encodings));
  }
  const number = numberValue(text);
  return [typeof number === "number" ? number : new Unquoted(text)];
}

function tryParse(text: string): DocumentNode[] | PayloadError {
  try {
    return parseJsonSequence(text);
  } catch (error) {
    if (error instanceof PayloadError) return error;
    throw error;
  }
}

/** It is only safe to go on if each line starts an object. Otherwise a line may be part of the broken document. */
function readLines(text: string, error: PayloadError): (DocumentNode | PayloadError)[] {
  const lines = text.split(/[\r\n]+/);
  if (lines.length === 1 || !lines.every((line) => line.startsWith("{"))) throw error;
  checkRowCount(lines.length);
  return lines.flatMap((line, index): (DocumentNode | PayloadError)[] => {
    const parsed = tryParse(line);
    return Array.isArray(parsed) ? parsed : [new PayloadError(`line ${index + 1}: ${parsed.message}`, parsed.kind)];
  });
}
