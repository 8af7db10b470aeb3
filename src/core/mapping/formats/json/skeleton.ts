import { hasDecimalComma } from "../../../model/numbers.ts";
import type { Precision, Time, Value } from "../../../model/row.ts";
import { epochTime, isStorableTime } from "../../../model/time.ts";
import { isNoReading } from "../../../model/values.ts";
import type { TimeRule } from "../../routes/route.ts";
import { ScalarReader } from "./scalar-reader.ts";
import type { Slot } from "./slots.ts";
import { fieldTime, NO_ZONE } from "./times.ts";

const reader = new ScalarReader();

/** A sample payload with slots in it. Firmware prints one format string, so its next payload differs only there. */
export class Skeleton {
  /** The time in the payload that was read last. Undefined if it had none. */
  time: Time | undefined;
  /** The values of that payload's key slots. */
  key = "";
  readonly #sample: Uint8Array;
  readonly #slots: readonly Slot[];
  readonly #blankRow: readonly Value[];
  readonly #isFlat: boolean;
  readonly #rule: TimeRule;

  constructor(sample: Uint8Array, slots: readonly Slot[], width: number, isFlat: boolean, rule: TimeRule) {
    this.#sample = new Uint8Array(sample);
    this.#slots = slots;
    this.#blankRow = Array.from({ length: width }, () => null);
    this.#isFlat = isFlat;
    this.#rule = rule;
  }

  /** The row's values, if the payload fits and has a reading. Sets `time` and `key`. */
  read(payload: Uint8Array, precision: Precision, receivedAt: number): Value[] | undefined {
    const values = this.#blankRow.slice();
    let key: string | undefined;
    let hasReading = false;
    let at = 0;
    let sampleAt = 0;
    this.time = undefined;
    for (const slot of this.#slots) {
      if (!sameBytes(payload, at, this.#sample, sampleAt, slot.start)) return undefined;
      const value = reader.read(payload, at + slot.start - sampleAt);
      if (value === undefined) return undefined;
      at = reader.end;
      sampleAt = slot.end;
      if (slot.clock && !this.#readTime(slot, value, precision, receivedAt)) return undefined;
      if (slot.isKey) {
        if (value === null) return undefined;
        key = key === undefined ? String(value) : `${key}\0${value}`;
      }
      if (slot.column < 0) continue;
      if (this.#isFlat && typeof value === "string" && hasDecimalComma(value)) return undefined;
      values[slot.column] = value;
      hasReading ||= !isNoReading(value, false);
    }
    this.key = key ?? "";
    const restLength = this.#sample.length - sampleAt;
    const ends =
      payload.length - at === restLength && sameBytes(payload, at, this.#sample, sampleAt, this.#sample.length);
    return ends && hasReading ? values : undefined;
  }

  /** False if the value is not what the slot expects. */
  #readTime(
    { clock }: Slot,
    value: string | number | boolean | null,
    precision: Precision,
    receivedAt: number,
  ): boolean {
    const time =
      clock === "timestamp"
        ? epochTime(typeof value === "number" ? value : String(value), this.#rule.unit ?? precision, precision)
        : fieldTime(value, this.#rule, precision, receivedAt);
    if (clock === "no time" || time === undefined) return clock === "no time" && time === undefined;
    if (time === NO_ZONE) return true;
    this.time = time;
    return isStorableTime(time, precision);
  }
}

function sameBytes(payload: Uint8Array, at: number, sample: Uint8Array, from: number, to: number): boolean {
  if (at + to - from > payload.length) return false;
  for (let index = from, other = at; index < to; index++, other++) if (sample[index] !== payload[other]) return false;
  return true;
}
