import type { DataType } from "../../../model/row.ts";
import { JsonScalarReader } from "../json/scalar-reader.ts";
import { characterPerByte, type ScalarReader, type ScalarSpan } from "../skeleton.ts";
import { WORD, WordReader } from "../word-reader.ts";
import { readField, TIME } from "./values.ts";

const word = WORD.source;
const fieldValue = String.raw`(?:${word}|"[^"\\]*")`;
/** One line with no escapes, padding or attributes. The groups are its table with the tags, its fields and its time. */
const PLAIN_LINE = new RegExp(
  String.raw`^(${word}(?:,${word}=${word})*) (${word}=${fieldValue}(?:,${word}=${fieldValue})*)(?: (${word}))?\r?\n?$`,
);
const VALUES = new RegExp(`(?<==)${fieldValue}`, "g");
const QUOTE = 34;

const tagReader = new WordReader((text) => (text === "null" ? undefined : text));
const timeReader = new WordReader((text) => (TIME.test(text) ? text : undefined), Number.isSafeInteger);

class QuotedTextReader extends JsonScalarReader {
  override read(bytes: Uint8Array, start: number, limit: number): string | undefined {
    return bytes[start] === QUOTE ? (super.read(bytes, start, limit) as string | undefined) : undefined;
  }
}

/** A field's spelling declares its type, so another value in its place must declare the same. */
function fieldReader(sample: string): ScalarReader {
  if (sample.startsWith('"')) return new QuotedTextReader();
  const read = (text: string): ReturnType<typeof readField> =>
    text === "null" ? undefined : readField({ key: "", text, inner: undefined });
  const type: DataType | undefined = read(sample)?.[1];
  return new WordReader(
    (text) => {
      const [value, declared] = read(text) ?? [];
      return declared === type && typeof value !== "bigint" ? value : undefined;
    },
    type === "DOUBLE" ? Number.isFinite : undefined,
  );
}

export function lineSpans(payload: Uint8Array): ScalarSpan[] | undefined {
  const [, head, fields, time] = PLAIN_LINE.exec(characterPerByte(payload)) ?? [];
  if (head === undefined) return undefined;
  const pairs = `${head} ${fields}`;
  const spans = [...pairs.matchAll(VALUES)].map(({ 0: text, index: start }, index): ScalarSpan => {
    return { start, end: start + text.length, index, reader: start < head.length ? tagReader : fieldReader(text) };
  });
  if (time === undefined) return spans;
  const start = pairs.length + 1;
  return [...spans, { start, end: start + time.length, index: spans.length, reader: timeReader }];
}
