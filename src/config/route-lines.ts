/** Puts a route into a settings file, and leaves every other byte of the file as it is. */
import { Buffer, isUtf8 } from "node:buffer";
import { unicodeEscape } from "../core/mapping/suggest/text.ts";
import { parseProperties } from "./properties.ts";

/** A file's lines with their line ends, as one character for each byte, or for each two in UTF-16. */
interface FileLines {
  readonly mark: string;
  readonly lines: string[];
  /** Gives a new line in the same form. */
  lineOf(text: string): string;
  bytesOf(text: string): Uint8Array;
}

function linesOf(bytes: Uint8Array): FileLines {
  const [first, second] = bytes;
  const isLittle = (first === 0xff && second === 0xfe) || (!!first && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && !!second);
  const encoding = isLittle || isBig ? "utf16le" : "latin1";
  const ordered = (buffer: Buffer): Buffer => (isBig ? buffer.swap16() : buffer);
  const whole = ordered(Buffer.from(isBig ? bytes.subarray(0, bytes.length & ~1) : bytes)).toString(encoding);
  const [, mark = "", text = ""] = /^(\ufeff|\xef\xbb\xbf)?(.*)$/s.exec(whole) ?? [];
  const end = /\r\n|\n|\r(?!\r*\n)/.exec(text)?.[0] ?? "\n";
  const asBytes = (line: string): string =>
    isUtf8(bytes) ? Buffer.from(line).toString("latin1") : line.replace(/[^ -~]/g, unicodeEscape);
  return {
    mark,
    lines: text === "" ? [] : text.split(/(?<=\n|\r(?!\r*\n))/),
    lineOf: (line) => (encoding === "latin1" ? asBytes(line) : line) + end,
    bytesOf: (edited) => ordered(Buffer.from(edited, encoding)),
  };
}

/** The indexes of the lines that set a route's options, with the lines that a backslash joins to them. */
function linesOfRoute(bytes: Uint8Array, lines: readonly string[], route: string): number[] {
  const entries = parseProperties(bytes, "", "").filter(({ name }) => name.startsWith(`gateway_route.${route}.`));
  return entries.flatMap(({ where }) => {
    const indexes = [Number(where.slice(1)) - 1];
    const continues = (line = ""): boolean => /(?<!\\)(?:\\\\)*\\[\r\n]+$/.test(line);
    for (let index = indexes[0] as number; continues(lines[index]); ) indexes.push(++index);
    return indexes;
  });
}

export function hasRoute(bytes: Uint8Array, route: string): boolean {
  return linesOfRoute(bytes, [], route).length > 0;
}

/** Adds lines above a route and the comment that belongs to it. If the file lacks that route, at its end. */
export function withLinesAbove(bytes: Uint8Array, added: readonly string[], route?: string): Uint8Array {
  const { mark, lines, lineOf, bytesOf } = linesOf(bytes);
  let [index] = route === undefined ? [] : linesOfRoute(bytes, lines, route);
  if (index === undefined) {
    const last = lines.at(-1);
    // The blank line also ends a last line that a backslash continues.
    const gap = last === undefined || last.trim() === "" ? [] : /[\r\n]$/.test(last) ? [""] : ["", ""];
    const start = last?.trim() === "" && !/[\r\n]$/.test(last) ? [""] : gap;
    lines.push(...[...start, ...added].map(lineOf));
  } else {
    while (/^\s*[#!]/.test(lines[index - 1] ?? "")) index--;
    lines.splice(index, 0, ...[...added, ""].map(lineOf));
  }
  return bytesOf(mark + lines.join(""));
}

/** Puts lines in the place of a route's own. */
export function withRouteReplaced(bytes: Uint8Array, added: readonly string[], route: string): Uint8Array {
  const { mark, lines, lineOf, bytesOf } = linesOf(bytes);
  const old = linesOfRoute(bytes, lines, route);
  const edited = lines.flatMap((line, index) =>
    index === old[0] ? added.map(lineOf) : old.includes(index) ? [] : line,
  );
  return bytesOf(mark + edited.join(""));
}
