import { checkRowCount } from "../../../model/limits.ts";
import { numberValue } from "../../../model/numbers.ts";
import { PayloadError } from "../../../model/problem.ts";
import { payloadText } from "../../../util/text.ts";
import { refuseBinary } from "../binary-payloads.ts";
import { Bare, type Json, parseJsonSequence } from "./parse.ts";

const STRUCTURED = /^\s*[{[]/;
/** How JSON can start, but so can plain text: `"5" screws`, `#ff8800`, `/dev/ttyS0`. */
const MAYBE_JSON = /^["#/)]/;
/** JSON put in quotes with nothing escaped, by a shell script or by Python's `str` of bytes. */
const WRAPPED = /^(?:b?'|")(\{\s*".*\}|\[\s*\{\s*".*\])['"]$/s;
/** A line that is a payload in itself: a number, or JSON encoded twice. */
const WHOLE_LINE = /^(?:[+-]?\d+(?:[.,]\d+)?|"[{[].*[}\]]")$/;
/** Firmware that encodes twice is common. More often than this is not. */
const MAX_ENCODINGS = 3;

/**
 * What a payload holds: JSON documents, or one bare value as a scalar, or nothing.
 * Of several documents a line apart, one that is broken is given as its error. Throws PayloadError if all is.
 */
export function readDocuments(payload: Uint8Array): (Json | PayloadError)[] {
  return readText(payloadText(payload).trim(), 1);
}

function readText(text: string, encodings: number): (Json | PayloadError)[] {
  if (text === "") return [];
  const structured = STRUCTURED.test(text);
  const parsed = structured || MAYBE_JSON.test(text) ? attempt(text) : undefined;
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
  return [typeof number === "number" ? number : new Bare(text)];
}

function attempt(text: string): Json[] | PayloadError {
  try {
    return parseJsonSequence(text);
  } catch (error) {
    if (error instanceof PayloadError) return error;
    throw error;
  }
}

/** Only when each line starts an object is it safe to read on: otherwise a line may be part of the broken one. */
function readLines(text: string, error: PayloadError): (Json | PayloadError)[] {
  const lines = text.split(/[\r\n]+/);
  if (lines.length === 1 || !lines.every((line) => line.startsWith("{"))) throw error;
  checkRowCount(lines.length);
  return lines.flatMap((line, index): (Json | PayloadError)[] => {
    const parsed = attempt(line);
    return Array.isArray(parsed) ? parsed : [new PayloadError(`line ${index + 1}: ${parsed.message}`, parsed.kind)];
  });
}
