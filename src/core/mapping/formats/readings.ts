import type { MappingBudget } from "../../model/budget.ts";
import { checkColumnCount, checkRowCount, quoted } from "../../model/limits.ts";
import type { Message } from "../../model/message.ts";
import { nodeName } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import type { DataType, Row, Time, Value } from "../../model/row.ts";
import { treeShape } from "../../model/shapes.ts";

interface OpenRow {
  readonly time: Time;
  readonly names: Set<string>;
  readonly types: (DataType | undefined)[];
  readonly values: Value[];
}

/** Gathers a device's readings into rows, for the formats in which each reading has a time of its own. */
export class Readings {
  readonly #rows: OpenRow[] = [];
  readonly #latestAt = new Map<Time, OpenRow>();
  /** What each measurement's name was made from. */
  readonly #origins = new Map<string, string>();
  readonly #budget: MappingBudget;

  constructor(budget: MappingBudget) {
    this.#budget = budget;
  }

  /** Throws PayloadError if `text` cannot name a measurement. A string is stored as it is. */
  add(time: Time, text: string, value: Value, type?: DataType): void {
    const name = nodeName(text);
    // Its name is kept in the row, and again in the shape.
    this.#budget.spend(2 * name.length, 2);
    const origin = this.#origins.get(name) ?? text;
    if (origin !== text) {
      throw new PayloadError(`${quoted(origin)} and ${quoted(text)} collide: both have the name ${name}`, "name");
    }
    this.#origins.set(name, text);
    let row = this.#latestAt.get(time);
    if (!row || row.names.has(name)) {
      row = { time, names: new Set(), types: [], values: [] };
      this.#latestAt.set(time, row);
      this.#rows.push(row);
    }
    row.names.add(name);
    row.types.push(type);
    row.values.push(value);
  }

  /** Throws PayloadError once the message is past a limit, so that no more of it is read. */
  checkLimits(): void {
    checkRowCount(this.#rows.length);
    checkColumnCount(this.#origins.size);
  }

  addRowsTo(rows: Row[], message: Message, device: string): void {
    for (const { time, names, types, values } of this.#rows) {
      rows.push({ message, shape: treeShape({ device, names: [...names], types, verbatim: true }), time, values });
    }
  }
}
