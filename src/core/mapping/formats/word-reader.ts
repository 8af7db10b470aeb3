import type { Scalar } from "./document.ts";
import { JsonScalarReader, textAt } from "./json/scalar-reader.ts";
import type { ScalarReader } from "./skeleton.ts";

/** A number, a date or a name that needs no quotes or escapes in any text format. */
export const WORD = /[\w.:/+-]+/;

const IN_WORD = Uint8Array.from({ length: 256 }, (_, byte) => Number(WORD.test(String.fromCharCode(byte))));
const NINE = 57;

const json = new JsonScalarReader();

/** Reads a `WORD` of a text format, such as a cell of CSV. */
export class WordReader implements ScalarReader {
  end = 0;
  readonly #scalarOf: (word: string) => Scalar | undefined;
  readonly #takesNumber: ((number: number) => boolean) | undefined;

  /** A number that `takesNumber` accepts is its own value, which saves making a string for `scalarOf`. */
  constructor(scalarOf: (word: string) => Scalar | undefined, takesNumber?: (number: number) => boolean) {
    this.#scalarOf = scalarOf;
    this.#takesNumber = takesNumber;
  }

  read(bytes: Uint8Array, start: number, limit: number): Scalar | undefined {
    if (this.#takesNumber && (bytes[start] ?? 0) <= NINE) {
      const number = json.read(bytes, start, limit);
      this.end = json.end;
      if (typeof number === "number" && !isInWord(bytes, this.end, limit) && this.#takesNumber(number)) return number;
    }
    let end = start;
    while (isInWord(bytes, end, limit)) end++;
    this.end = end;
    return end > start ? this.#scalarOf(textAt(bytes, start, end)) : undefined;
  }
}

function isInWord(bytes: Uint8Array, at: number, limit: number): boolean {
  return at < limit && IN_WORD[bytes[at] as number] === 1;
}
