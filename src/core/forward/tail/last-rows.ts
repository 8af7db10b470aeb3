import { Buffer } from "node:buffer";
import { PbfReader, PbfWriter } from "pbf";
import { sliceRows, type Tablet } from "../../iotdb/batch/tablet.ts";
import { type Precision, type Row, targetOf } from "../../model/row.ts";
import { NO_MESSAGE, RowReader, writeTablet } from "../row-records.ts";

/** One of the targets may be the one that is stuck. */
const TARGETS = 2;
/** They are saved with every checkpoint. */
const MAX_ROW_BYTES = 2048;

export type SavedLastRows = readonly (readonly [target: string, base64: string])[];

/** The last row that IoTDB confirmed, for two targets. Writing one again changes nothing, and shows if IoTDB works. */
export class LastRows {
  /** The newest first. */
  saved: SavedLastRows;
  readonly #output = new PbfWriter();

  constructor(saved: SavedLastRows = []) {
    this.saved = saved;
  }

  note(tablets: readonly Tablet[], precision: Precision): void {
    const newest = new Map<string, string | undefined>();
    for (let index = tablets.length - 1; index >= 0 && newest.size < TARGETS; index--) {
      const tablet = tablets[index] as Tablet;
      const target = targetOf(tablet.shape);
      if (!newest.has(target)) newest.set(target, this.#encodeLastRow(tablet, precision));
    }
    const small = [...newest].filter((entry): entry is [string, string] => entry[1] !== undefined);
    // A saved row of a target that was written since may have been overwritten.
    const isCurrent = ([target]: SavedLastRows[number]): boolean =>
      !tablets.some(({ shape }) => targetOf(shape) === target);
    this.saved = small.length === TARGETS ? small : [...small, ...this.saved.filter(isCurrent)].slice(0, TARGETS);
  }

  /** One row for a target that is not stuck, or none. */
  pick(stuck: ReadonlyMap<string, unknown>, precision: Precision): Row[] {
    const [, base64 = ""] = this.saved.find(([target]) => !stuck.has(target)) ?? [];
    return new RowReader(precision).read(new PbfReader(Buffer.from(base64, "base64")), NO_MESSAGE);
  }

  #encodeLastRow(tablet: Tablet, precision: Precision): string | undefined {
    const last = sliceRows(tablet, tablet.times.length - 1, tablet.times.length);
    if (last.bytes > MAX_ROW_BYTES) return undefined;
    const output = this.#output;
    output.pos = 0;
    writeTablet(output, last, precision);
    return Buffer.from(output.buf.buffer, 0, output.pos).toString("base64");
  }
}
