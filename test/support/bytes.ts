import { ByteRange } from "../../src/core/util/byte-ranges.ts";

/** A payload as the queue gives it: inside a larger array. The digits around it show up if a reader passes its ends. */
export function rangeOf(payload) {
  const bytes = new Uint8Array(Buffer.concat([Buffer.from("77"), Buffer.from(payload), Buffer.from('77"}')]));
  return new ByteRange(bytes.subarray(1), 1, bytes.length - 5);
}
