import { PayloadError } from "../../model/problem.ts";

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
