import { characterPerByte, type ScalarSpan } from "../skeleton.ts";
import { JsonScalarReader } from "./scalar-reader.ts";

/** A key with its colon, or a scalar. */
const TOKEN = /"(?:[^"\\]|\\.)*"(\s*:)?|[\w.+-]+/g;

const reader = new JsonScalarReader();

/** Only for an object, a list or a number in strict JSON and UTF-8. */
export function jsonSpans(payload: Uint8Array): ScalarSpan[] | undefined {
  try {
    const end = payload.findLastIndex((byte) => byte !== 0) + 1;
    const text = new TextDecoder("utf-8", { fatal: true }).decode(payload.subarray(0, end));
    if (!/^\s*[{[\d-]/.test(text)) return undefined;
    JSON.parse(text);
  } catch {
    return undefined;
  }
  const scalars = [...characterPerByte(payload).matchAll(TOKEN)].filter(([, colon]) => colon === undefined);
  return scalars.map((token, index) => ({ start: token.index, end: token.index + token[0].length, index, reader }));
}
