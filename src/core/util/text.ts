import { Buffer } from "node:buffer";

const PADDING = "\0 \t\r\n";

const utf8 = new TextDecoder("utf-8", { fatal: true });

function decodeUtf16(bytes: Uint8Array, bigEndian: boolean): string {
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return (bigEndian ? units.swap16() : units).toString("utf16le").replace(/^\ufeff/, "");
}

function decode(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return decodeUtf16(bytes, false);
  if (first === 0xfe && second === 0xff) return decodeUtf16(bytes, true);
  return decodeText(bytes);
}

/** UTF-8, or Latin-1 if it is not that. */
export function decodeText(bytes: Uint8Array): string {
  try {
    return utf8.decode(bytes);
  } catch {
    // Windows-1252 is Latin-1 with signs such as € where that has control codes.
    return new TextDecoder("windows-1252").decode(bytes).replace(/^ï»¿/, "");
  }
}

/**
 * A payload's text as firmware means it: without a byte-order mark or the NULs that end a C string,
 * and read as Latin-1 if it is not UTF-8.
 */
export function payloadText(bytes: Uint8Array): string {
  const text = decode(bytes);
  let end = text.length;
  for (let index = end - 1; index >= 0 && PADDING.includes(text.charAt(index)); index--) {
    if (text.charCodeAt(index) === 0) end = index;
  }
  // With no text before them, NULs are binary data, such as a count of zero.
  return text.slice(0, end).trim() === "" ? text : text.slice(0, end);
}
