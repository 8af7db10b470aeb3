import { Buffer, isUtf8 } from "node:buffer";
import { type Pair, parseLines } from "dot-properties";
import { SettingsError } from "../core/util/errors.ts";
import { payloadText } from "../core/util/text.ts";

/** One setting as someone wrote it. */
export interface SettingEntry {
  readonly name: string;
  readonly value: string;
  /** "file:line", "--set" or a variable's name. */
  readonly where: string;
  /** The folder that a relative path in the value starts from. */
  readonly folder: string;
}

/** Invisible characters that come from copying out of a web page or a word processor, or from joining two files. */
const INVISIBLE = /[\u200b\u2060\ufeff]/g;

/** Matched against bytes: a line that is no comment, and has a character of UTF-8 beyond ASCII. */
const SETTING_WITH_UTF8 = /^(?!(\xef\xbb\xbf)?\s*[#!]).*([\xc2-\xdf]|[\xe0-\xef][\x80-\xbf])[\x80-\xbf]/;

function decodeLine(raw: string, where: string): string {
  const bytes = Buffer.from(raw, "latin1");
  if (!isUtf8(bytes) && SETTING_WITH_UTF8.test(raw)) {
    throw new SettingsError(`${where}: this line mixes UTF-8 with another encoding. Type it again, and save as UTF-8.`);
  }
  return payloadText(bytes);
}

function decode(bytes: Uint8Array, file: string): string {
  // Settings start with ASCII, so a NUL in the first two bytes is UTF-16 that has lost its byte-order mark.
  const mark = bytes[0] && bytes[1] === 0 ? [0xff, 0xfe] : bytes[0] === 0 && bytes[1] ? [0xfe, 0xff] : [];
  const marked = Buffer.concat([Buffer.from(mark), bytes]);
  if (isUtf8(marked) || marked.includes(0)) return payloadText(marked);
  // Two editors can leave two encodings, and a Latin-1 comment must not garble a UTF-8 password.
  const lines = marked.toString("latin1").split(/\r*\n|\r/);
  return lines.map((line, index) => decodeLine(line, `${file}:${index + 1}`)).join("\n");
}

/** Reads Java's properties syntax, in UTF-8, UTF-16 or Latin-1. The entries keep the order of the file. */
export function parseProperties(bytes: Uint8Array, file: string, folder: string): SettingEntry[] {
  const text = decode(bytes, file)
    .replace(/\r+\n?/g, (ends) => (ends.endsWith("\n") ? "\n" : "\n".repeat(ends.length)))
    .replace(INVISIBLE, "")
    .replaceAll("\u00a0", " ");
  if (text.includes("\0")) throw new SettingsError(`${file}: this is not a text file. Save it as plain UTF-8.`);
  let line = 1;
  let counted = 0;
  const pairs = parseLines(text, true).filter((node): node is Required<Pair> => node.type === "PAIR");
  return pairs.map(({ key, value, range: [start] }) => {
    for (; counted < start; counted++) if (text[counted] === "\n") line++;
    return { name: key, value: value.trim(), where: `${file}:${line}`, folder };
  });
}
