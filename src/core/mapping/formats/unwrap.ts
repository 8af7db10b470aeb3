/** The first step of the pipeline: takes the bytes that a format reads out of what they were sent in. */
import { quoted } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import { kind, text } from "../../util/option-kinds.ts";
import { payloadText } from "../../util/text.ts";
import type { FormatOptions } from "./contract.ts";
import { type DocumentObject, findScalar, scalarText } from "./document.ts";
import { decodeJson } from "./json/decode.ts";

/** Every document format takes these. A row format takes them if it lists them in its `options`. */
export const UNWRAP_OPTIONS = ["decode", "decode_field"];

export interface Unwrapped {
  readonly bytes: Uint8Array;
  /** The JSON object that `decode_field` took the bytes from. It counts as the object around the records. */
  readonly envelope?: DocumentObject;
}

/** Throws PayloadError. */
export type Unwrap = (payload: Uint8Array) => Unwrapped;

type Decoding = (bytes: Uint8Array) => Uint8Array;

function textDecoding(name: string, decode: (text: string) => Uint8Array): Decoding {
  return (bytes) => {
    const written = payloadText(bytes).replace(/\s/g, "");
    try {
      return decode(written);
    } catch {
      throw new PayloadError(`the route has decode=${name}, but ${quoted(written)} is not ${name}`);
    }
  };
}

const DECODINGS = new Map<string, Decoding>([
  ["base64", textDecoding("base64", (written) => Uint8Array.fromBase64(written))],
  ["hex", textDecoding("hex", (written) => Uint8Array.fromHex(written))],
]);

const decodings = kind(`${[...DECODINGS.keys()].join(" or ")}, or a list of them`, (list) => {
  const found = list.split(",").map((name) => DECODINGS.get(name.trim().toLowerCase()));
  return found.every((decoding) => decoding !== undefined) ? found : undefined;
});

/** Called once for each route. */
export function unwrapper(options: FormatOptions): Unwrap {
  const steps = options.get("decode", decodings) ?? [];
  const field = options.get("decode_field", text);
  const decode = (bytes: Uint8Array): Uint8Array => steps.reduce((wrapped, step) => step(wrapped), bytes);
  if (field === undefined) return (payload) => ({ bytes: decode(payload) });
  return (payload) => {
    const [envelope, ...others] = decodeJson(payload);
    if (!(envelope instanceof Map) || others.length > 0) {
      throw new PayloadError("the route has a decode_field, but the payload is not one JSON object", "route");
    }
    const content = scalarText(findScalar(envelope, field));
    if (content === undefined) throw new PayloadError(`the payload lacks the route's decode_field, ${field}`, "route");
    return { bytes: decode(new TextEncoder().encode(content)), envelope };
  };
}
