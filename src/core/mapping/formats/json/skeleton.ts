import { type Scalar, Unquoted } from "../document.ts";
import { ScalarReader } from "./scalar-reader.ts";

/** Where a scalar is in a payload, in bytes. */
export interface ScalarSpan {
  readonly start: number;
  readonly end: number;
  /** Its place among the payload's scalars. */
  readonly index: number;
}

/** A key with its colon, or a scalar. */
const TOKEN = /"(?:[^"\\]|\\.)*"(\s*:)?|[\w.+-]+/g;

const [OPEN_LIST, OPEN_OBJECT] = [91, 123];

const reader = new ScalarReader();

/** Where the scalars are, if the payload is an object, a list or a number in strict JSON and UTF-8. */
export function scalarSpans(payload: Uint8Array): ScalarSpan[] | undefined {
  try {
    const end = payload.findLastIndex((byte) => byte !== 0) + 1;
    const text = new TextDecoder("utf-8", { fatal: true }).decode(payload.subarray(0, end));
    if (!/^\s*[{[\d-]/.test(text)) return undefined;
    JSON.parse(text);
  } catch {
    return undefined;
  }
  const characterPerByte = String.fromCharCode(...payload);
  const scalars = [...characterPerByte.matchAll(TOKEN)].filter(([, colon]) => colon === undefined);
  return scalars.map((token, index) => ({ start: token.index, end: token.index + token[0].length, index }));
}

/**
 * A sample payload in which some scalars may change. Firmware prints each payload from one format string, so its next
 * payload is most likely the same bytes with other values, and can be read without parsing it.
 */
export class Skeleton {
  readonly #sample: DataView;
  readonly #changing: readonly ScalarSpan[];
  readonly #isBare: boolean;

  constructor(sample: Uint8Array, changing: readonly ScalarSpan[]) {
    this.#sample = new DataView(new Uint8Array(sample).buffer);
    this.#changing = changing;
    this.#isBare = !sample.some((byte) => byte === OPEN_OBJECT || byte === OPEN_LIST);
  }

  /** Whether the payload fits. If it does, each changing scalar has been written to its place in `scalars`. */
  read(payload: Uint8Array, scalars: Scalar[]): boolean {
    const sample = this.#sample;
    const view = viewOf(payload);
    const offset = payload.byteOffset;
    let at = 0;
    let sampleAt = 0;
    for (const span of this.#changing) {
      const start = at + span.start - sampleAt;
      if (start >= payload.length || !sameBytes(view, offset + at, sample, sampleAt, span.start)) return false;
      const scalar = reader.read(payload, start);
      if (scalar === undefined) return false;
      scalars[span.index] = scalar;
      at = reader.end;
      sampleAt = span.end;
    }
    // Text in quotes may be a whole document, and a bare `true` keeps its spelling, so only a number stands alone.
    if (this.#isBare && typeof scalars[0] !== "number" && !(scalars[0] instanceof Unquoted)) return false;
    const end = sample.byteLength;
    return payload.length - at === end - sampleAt && sameBytes(view, offset + at, sample, sampleAt, end);
  }
}

/** The payloads of a batch are parts of a few large buffers, so one view serves many of them. */
let lastView: DataView = new DataView(new ArrayBuffer(0));

function viewOf({ buffer }: Uint8Array): DataView {
  if (lastView.buffer !== buffer) lastView = new DataView(buffer);
  return lastView;
}

/** Compares four bytes at a time. */
function sameBytes(view: DataView, at: number, sample: DataView, from: number, to: number): boolean {
  const shift = at - from;
  let index = from;
  for (; index + 4 <= to; index += 4)
    if (sample.getInt32(index, true) !== view.getInt32(index + shift, true)) return false;
  for (; index < to; index++) if (sample.getUint8(index) !== view.getUint8(index + shift)) return false;
  return true;
}
