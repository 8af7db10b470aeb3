import { Buffer } from "node:buffer";
import type { ByteRange } from "../../util/byte-ranges.ts";
import type { Scalar } from "./document.ts";

/** Reads one scalar straight from a payload's bytes. */
export interface ScalarReader {
  /** Where the last scalar ended. */
  readonly end: number;
  /**
   * What the format would decode there. Undefined for all that could change how the rest of the payload is read, and
   * for text with control characters. The payload ends at `limit`, and other payloads may follow it in `bytes`.
   * `likely` is a guess, which can only save time.
   */
  read(bytes: Uint8Array, start: number, limit: number, likely?: string): Scalar | undefined;
}

/** Where a scalar is in a payload, in bytes, and what reads another in its place. */
export interface ScalarSpan {
  readonly start: number;
  readonly end: number;
  /** Its place among the payload's scalars, or `SKIPPED`. */
  readonly index: number;
  readonly reader: ScalarReader;
}

/** The place of a scalar that the format reads past. */
export const SKIPPED = -1;

/** Text in which each position is that of a byte. */
export function characterPerByte(payload: Uint8Array): string {
  return Buffer.from(payload).toString("latin1");
}

/**
 * A sample payload in which some scalars may change. Firmware makes each payload with the same code, so its next
 * payload is most likely the same bytes with other values, and can be read without parsing it.
 */
export class Skeleton {
  readonly #sample: DataView;
  readonly #changing: readonly ScalarSpan[];

  constructor(sample: Uint8Array, changing: readonly ScalarSpan[]) {
    this.#sample = new DataView(new Uint8Array(sample).buffer);
    this.#changing = changing.map(({ start, end, index, reader }) => ({ start, end, index, reader }));
  }

  /** Whether the payload fits. If it does, each changing scalar has replaced the earlier one in `scalars`. */
  read(payload: ByteRange, scalars: Scalar[]): boolean {
    const sample = this.#sample;
    const { bytes } = payload;
    const view = viewOf(bytes);
    const limit = payload.start + payload.length;
    let at = payload.start;
    let sampleAt = 0;
    for (let position = 0; position < this.#changing.length; position++) {
      const span = this.#changing[position] as ScalarSpan;
      const { index, reader } = span;
      const start = at + span.start - sampleAt;
      if (start >= limit || !sameBytes(view, at, sample, sampleAt, span.start)) return false;
      sampleAt = span.end;
      const earlier = index === SKIPPED ? undefined : scalars[index];
      // Two calls, because the engine optimizes each for one type of result. With one, it keeps discarding its code.
      const scalar =
        typeof earlier === "string" ? reader.read(bytes, start, limit, earlier) : reader.read(bytes, start, limit);
      if (scalar === undefined) return false;
      at = reader.end;
      if (index !== SKIPPED) scalars[index] = scalar;
    }
    const end = sample.byteLength;
    return limit - at === end - sampleAt && sameBytes(view, at, sample, sampleAt, end);
  }
}

/** The payloads of a batch are parts of a few large arrays, so one view serves many of them. */
let last: { readonly bytes: Uint8Array; readonly view: DataView } | undefined;

function viewOf(bytes: Uint8Array): DataView {
  if (last?.bytes !== bytes) last = { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length) };
  return last.view;
}

/** Compares four bytes at a time. */
function sameBytes(view: DataView, at: number, sample: DataView, from: number, to: number): boolean {
  const shift = at - from;
  if (to - from < 4) {
    for (let index = from; index < to; index++)
      if (sample.getUint8(index) !== view.getUint8(index + shift)) return false;
    return true;
  }
  for (let index = from; index < to - 4; index += 4) {
    if (sample.getInt32(index, true) !== view.getInt32(index + shift, true)) return false;
  }
  // The last four may overlap those before.
  return sample.getInt32(to - 4, true) === view.getInt32(to - 4 + shift, true);
}
