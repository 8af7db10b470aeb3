import { type MemoryOptions, sizeFor } from "../../util/memory.ts";
import type { NullableCell } from "../client/data-types.ts";

/** Each number takes 8 bytes, once it is used. */
const CAPACITY = { usual: 256 * 1024, lowMemory: 160 * 1024 };
/**
 * A row's first 8 bytes are two integers: the place of the next row of its chain, and the index of its first cell in
 * `#others`. Its cells follow.
 */
const [NEXT, FIRST_OTHER] = [0, 1];
const CELLS = 1;
/** One list is filled while another is sent. */
const MAX_SPARE = 2;

/** Some rows of a CellList, in the order in which they were added. All have the same number of cells. */
export interface RowChain {
  first: number;
  last: number;
  count: number;
}

/** Memory for cell lists. It is used again, because large arrays that live for a while cause full garbage collections. */
export class CellMemory {
  readonly capacity: number;
  readonly #spare: Float64Array[] = [];

  constructor(memory: MemoryOptions) {
    this.capacity = sizeFor(memory, CAPACITY);
  }

  take(): Float64Array {
    return this.#spare.pop() ?? new Float64Array(this.capacity);
  }

  giveBack(numbers: Float64Array): void {
    if (numbers.length > 0 && this.#spare.length < MAX_SPARE) this.#spare.push(numbers);
  }
}

/** Rows of cells, one after the other. Numbers are in a typed array, in which NaN stands for any other cell. */
export class CellList {
  readonly #memory: CellMemory;
  #numbers: Float64Array = new Float64Array();
  /** The same memory. */
  #integers: Int32Array = new Int32Array();
  readonly #others: NullableCell[] = [];
  #end = 0;

  constructor(memory: CellMemory) {
    this.#memory = memory;
  }

  /** How many numbers it has. */
  get size(): number {
    return this.#end;
  }

  /** Adds the first `width` cells as a row. Returns false if there is no room. */
  add(chain: RowChain, cells: readonly NullableCell[], width: number): boolean {
    const place = this.#end;
    if (this.#numbers.length === 0) this.#use(this.#memory.take());
    const numbers = this.#numbers;
    if (place + CELLS + width > numbers.length) return false;
    this.#integers[2 * place + FIRST_OTHER] = this.#others.length;
    for (let index = 0; index < width; index++) {
      const cell = cells[index] as NullableCell;
      const number = typeof cell === "number" ? cell : Number.NaN;
      numbers[place + CELLS + index] = number;
      if (Number.isNaN(number)) this.#others.push(cell);
    }
    if (chain.count++ === 0) chain.first = place;
    else this.#integers[2 * chain.last + NEXT] = place;
    chain.last = place;
    this.#end = place + CELLS + width;
    return true;
  }

  /** The rows of a chain, as one list for each column. */
  columnsOf({ first, count }: RowChain, width: number): NullableCell[][] {
    const numbers = this.#numbers;
    const integers = this.#integers;
    const columns: NullableCell[][] = [];
    while (columns.length < width) columns.push(new Array<NullableCell>(count));
    for (let row = 0, place = first; row < count; row++, place = integers[2 * place + NEXT] as number) {
      let other = integers[2 * place + FIRST_OTHER] as number;
      for (let index = 0; index < width; index++) {
        const number = numbers[place + CELLS + index] as number;
        (columns[index] as NullableCell[])[row] = Number.isNaN(number) ? (this.#others[other++] ?? null) : number;
      }
    }
    return columns;
  }

  /** The list must not be used afterwards. */
  release(): void {
    this.#memory.giveBack(this.#numbers);
    this.#use(new Float64Array());
  }

  #use(numbers: Float64Array): void {
    this.#numbers = numbers;
    this.#integers = new Int32Array(numbers.buffer);
  }
}
