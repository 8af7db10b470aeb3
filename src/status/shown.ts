/** Prepares what a device sent for the page: bounded in length, and with no character that could disguise it. */
import { Buffer, isUtf8 } from "node:buffer";
import { excerpt } from "../core/model/limits.ts";
import { printable } from "../core/util/log/printable.ts";
import { bytesText } from "./format.ts";

const MAX_CELL_LENGTH = 500;
const MAX_TEXT_LENGTH = 4000;
const MAX_HEX_BYTES = 1024;

export interface ShownPayload {
  /** Undefined if the payload is not text. */
  readonly text: string | undefined;
  readonly hex: string;
  readonly size: string;
}

export function shownText(text: string, length = MAX_CELL_LENGTH): string {
  return printable(excerpt(text, length));
}

/** Some binary payloads are valid UTF-8 by chance. Their control characters give them away. */
export function textOf(payload: Uint8Array): string | undefined {
  const text = isUtf8(payload) ? Buffer.from(payload).toString() : undefined;
  return text === undefined || /[^\P{Cc}\t\r\n]/u.test(text.replace(/(?<=[^\0])\0$/, "")) ? undefined : text;
}

export function hexOf(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString("hex")
    .replace(/..(?!$)/g, "$& ");
}

export function shownPayload(payload: Uint8Array, size = payload.length): ShownPayload {
  const text = textOf(payload);
  return {
    text:
      text &&
      excerpt(text, MAX_TEXT_LENGTH)
        .replace(/\r\n/g, "\n")
        .replace(/[^\t\n]+/g, printable),
    hex: hexOf(payload.subarray(0, MAX_HEX_BYTES)) + (size > MAX_HEX_BYTES ? " …" : ""),
    size: bytesText(size),
  };
}
