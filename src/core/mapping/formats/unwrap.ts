/** The first step of the pipeline: takes the bytes that a format reads out of what they were sent in. */
import type { MappingBudget } from "../../model/budget.ts";
import { quoted } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import { kind, text } from "../../util/option-kinds.ts";
import { payloadText } from "../../util/text.ts";
import type { Format, FormatOptions } from "./contract.ts";
import { type DocumentObject, findScalar, scalarText } from "./document.ts";
import { gunzip, isGzip } from "./gzip.ts";
import { decodeJson } from "./json/decode.ts";

/** Every document format takes these. A row format takes them if it lists them in its `options`. */
export const UNWRAP_OPTIONS = ["decode", "decode_field"];

export interface Unwrapped {
  /** Throws PayloadError. It is a step of its own, so that the envelope is known even if its bytes are unreadable. */
  unpack(): Uint8Array;
  /** The JSON object that `decode_field` took the bytes from. It counts as the object around the records. */
  readonly envelope?: DocumentObject;
}

/** Throws PayloadError. Unpacked bytes count towards the batch, also those of a payload that is then refused. */
export type Unwrap = (payload: Uint8Array, budget?: MappingBudget) => Unwrapped;

type Decoding = (bytes: Uint8Array, budget?: MappingBudget) => Uint8Array;

function textDecoding(name: string, decode: (text: string) => Uint8Array): Decoding {
  return (bytes) => {
    const written = payloadText(bytes).trim();
    try {
      return decode(written.replace(/^"(.*)"$/s, "$1"));
    } catch {
      throw new PayloadError(`the route has decode=${name}, but ${quoted(written)} is not ${name}`);
    }
  };
}

export function fromBase64(written: string): Uint8Array {
  return Uint8Array.fromBase64(written, { alphabet: /[-_]/.test(written) ? "base64url" : "base64" });
}

/** Groups of digits must be whole bytes, since `1 2` is not the byte 12. */
function fromHex(written: string): Uint8Array {
  const groups = written.split(/[\s:,-]+/).map((group) => group.replace(/^0x/i, ""));
  if (groups.some((group) => group.length % 2 !== 0)) throw new SyntaxError("half a byte");
  return Uint8Array.fromHex(groups.join(""));
}

const DECODINGS = new Map<string, Decoding>([
  ["base64", textDecoding("base64", fromBase64)],
  ["hex", textDecoding("hex", fromHex)],
  ["gzip", gunzip],
]);

const decodings = kind(`${[...DECODINGS.keys()].join(", ")}, or a list such as base64,gzip`, (list) => {
  const found = list.split(",").map((name) => DECODINGS.get(name.trim().toLowerCase()));
  return found.every((decoding) => decoding !== undefined) ? found : undefined;
});

const gunzipIfGzip: Decoding = (bytes, budget) => (isGzip(bytes) ? gunzip(bytes, budget) : bytes);

/** Called once for each route. */
export function unwrapper(options: FormatOptions, format: Format): Unwrap {
  const takesAnyBytes = format.kind === "documents" && format.takesAnyBytes;
  const steps = [...(options.get("decode", decodings) ?? []), ...(takesAnyBytes ? [] : [gunzipIfGzip])];
  const field = options.get("decode_field", text);
  if (field !== undefined && takesAnyBytes && !options.has("decode")) {
    options.complain("decode_field", "holds text, not bytes; give the route decode=base64 or decode=hex too");
  }
  const decode: Decoding = (wrapped, budget) => {
    let bytes = wrapped;
    for (const step of steps) bytes = step(bytes, budget);
    return bytes;
  };
  if (field === undefined) return (payload, budget) => ({ unpack: () => decode(payload, budget) });
  return (payload, budget) => {
    const [envelope, ...others] = decodeJson(gunzipIfGzip(payload, budget));
    if (!(envelope instanceof Map) || others.length > 0) {
      throw new PayloadError("the route has a decode_field, but the payload is not one JSON object", "route");
    }
    return { unpack: () => decode(bytesOfField(envelope, field), budget), envelope };
  };
}

function bytesOfField(envelope: DocumentObject, field: string): Uint8Array {
  const content = scalarText(findScalar(envelope, field));
  if (content === undefined) throw new PayloadError(`the payload lacks the route's decode_field, ${field}`, "route");
  return new TextEncoder().encode(content);
}
