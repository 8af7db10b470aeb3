/** Scales numbers in decimal, so that 3 × 0.1 is 0.3 and a 64-bit counter keeps every digit. */
import { compactInteger, fitsInt64, javaDouble } from "./numbers.ts";

/** `digits` divided by 10 to the power of `places`, which is never negative. */
export interface Decimal {
  readonly digits: bigint;
  readonly places: number;
}

const DECIMAL = /^([+-]?)(?=\.?\d)(\d{0,40})(?:\.(\d{0,40}))?(?:e([+-]?\d{1,2}))?$/i;
/** The powers of ten that a double holds exactly. */
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));
/** Up to this size, digits that are divided by a power of ten identify one double. */
const MAX_EXACT_DIGITS = 1e15;
const MAX_QUICK_PLACES = 6;

/** Undefined if the text is no number, or has more than 40 digits or a three-digit exponent. */
export function parseDecimal(text: string): Decimal | undefined {
  const [, sign, whole = "", fraction = "", exponent = "0"] = DECIMAL.exec(text) ?? [];
  if (sign === undefined) return undefined;
  const places = fraction.length - Number(exponent);
  return { digits: BigInt(sign + whole + fraction) * 10n ** BigInt(Math.max(0, -places)), places: Math.max(0, places) };
}

function digitsAt({ digits, places }: Decimal, wanted: number): bigint {
  return digits * 10n ** BigInt(wanted - places);
}

/** Whether both are numbers, and differ by at most `limit`. In decimal, 20.1 is within 0.1 of 20. */
export function isWithin(first: number | string, second: number | string, limit: Decimal): boolean {
  if (typeof first === "number" && typeof second === "number") {
    const bound = Number(limit.digits) / 10 ** limit.places;
    const margin = Math.abs(first - second) - bound;
    if (Math.abs(margin) > 1e-12 * (Math.abs(first) + Math.abs(second) + bound)) return margin < 0;
  }
  const [a, b] = [parseDecimal(String(first).trim()), parseDecimal(String(second).trim())];
  if (!a || !b) return false;
  const places = Math.max(a.places, b.places, limit.places);
  const difference = digitsAt(a, places) - digitsAt(b, places);
  return (difference < 0n ? -difference : difference) <= digitsAt(limit, places);
}

/** value × scale + offset. */
export class Scaling {
  readonly scale: Decimal;
  readonly offset: Decimal;
  /** The scale and the offset as whole numbers, which are both to be divided by 10 to the power of `#places`. */
  readonly #factor: number;
  readonly #addend: number;
  readonly #places: number;

  constructor(scale: Decimal = { digits: 1n, places: 0 }, offset: Decimal = { digits: 0n, places: 0 }) {
    this.scale = scale;
    this.offset = offset;
    this.#places = Math.max(scale.places, offset.places);
    this.#factor = Number(digitsAt(scale, this.#places));
    this.#addend = Number(digitsAt(offset, this.#places));
  }

  /** Whether an integer always gives an integer. */
  get keepsIntegers(): boolean {
    return this.#places === 0;
  }

  /** The nearest double, or a bigint for an integer that a double would round. Undefined if the text is no number. */
  apply(value: number | bigint | string): number | bigint | undefined {
    const quick = typeof value === "number" ? this.#withDoubles(value) : undefined;
    if (quick !== undefined) return quick;
    const decimal = parseDecimal(String(value).trim());
    if (decimal) return this.#withBigints(decimal);
    const number = javaDouble(String(value));
    return number === undefined ? undefined : (number * this.#factor + this.#addend) / 10 ** this.#places;
  }

  /** Exact as long as every step is a safe integer, since the one division at the end rounds correctly. */
  #withDoubles(value: number): number | undefined {
    for (let places = 0; places <= MAX_QUICK_PLACES; places++) {
      const power = POWERS_OF_TEN[places] as number;
      const digits = Math.round(value * power);
      if (digits / power !== value) continue;
      const [product, addend] = [digits * this.#factor, this.#addend * power];
      const divisor = POWERS_OF_TEN[places + this.#places];
      const isExact = Math.abs(digits) < MAX_EXACT_DIGITS && Math.abs(product) + Math.abs(addend) < MAX_EXACT_DIGITS;
      return isExact && divisor ? (product + addend) / divisor : undefined;
    }
    return undefined;
  }

  #withBigints(value: Decimal): number | bigint {
    const product = { digits: value.digits * this.scale.digits, places: value.places + this.scale.places };
    const places = Math.max(product.places, this.offset.places);
    const digits = digitsAt(product, places) + digitsAt(this.offset, places);
    const divisor = 10n ** BigInt(places);
    const isInteger = digits % divisor === 0n && fitsInt64(digits / divisor);
    return isInteger ? compactInteger(digits / divisor) : Number(`${digits}e-${places}`);
  }
}
