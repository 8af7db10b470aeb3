/** Reads numbers from text without rounding them on the way. */

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const HEX_FLOAT = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i;
/** What C's printf writes for a failed reading. `NaN`, spelt so, is a value. */
export const NOT_FINITE = /^(?!NaN$)[+-]?(?:[nN][aA][nN]|[iI][nN][fF])$/;
/** More digits than any time or 64-bit integer has. */
const MAX_DIGITS = 40;

/** A number for the spelling that JavaScript would give back, and else the text, as `Value` asks. */
export function numberValue(text: string): number | string {
  const number = Number(text);
  return Number.isFinite(number) && String(number) === text ? number : text;
}

/** A number where that is exact. */
export function compactInteger(integer: bigint): number | bigint {
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : integer;
}

export function fitsInt64(integer: bigint): boolean {
  return BigInt.asIntN(64, integer) === integer;
}

/** Decimal text times 10^shift, cut towards zero. Undefined if it is no number, or a vast one. */
export function wholePart(text: string, shift = 0): { readonly whole: bigint; readonly exact: boolean } | undefined {
  const match = DECIMAL.exec(text);
  if (!match) return undefined;
  const [, sign = "", before = "", after = "", exponent = "0"] = match;
  const digits = (before + after).replace(/^0+/, "");
  const length = digits.length - after.length + Number(exponent) + shift;
  if (digits === "" || length <= 0) return { whole: 0n, exact: digits === "" };
  if (length > MAX_DIGITS) return undefined;
  const whole = BigInt(sign + digits.slice(0, length).padEnd(length, "0"));
  return { whole, exact: !/[1-9]/.test(digits.slice(length)) };
}

/** What Java's `Double.parseDouble` gives, since that decides what IoTDB takes for a number. */
export function javaDouble(text: string): number | undefined {
  if (DECIMAL.test(text)) return Number(text);
  const trimmed = text.trim();
  if (/^[+-]?(NaN|Infinity)$/.test(trimmed)) return Number(trimmed);
  const bare = trimmed.replace(/[fd]$/i, "");
  if (DECIMAL.test(bare)) return Number(bare);
  const [, sign, before = "", after = "", exponent] = HEX_FLOAT.exec(bare) ?? [];
  if (sign === undefined) return undefined;
  return Number(`${sign}1`) * Number.parseInt(before + after, 16) * 2 ** (Number(exponent) - 4 * after.length);
}

/** Whether text reads as a number with a comma for its decimal point, such as `21,5` or `1.021,5`. */
export function hasDecimalComma(text: string): boolean {
  return text.includes(",") && /^[+-]?(\d+|\d{1,3}(\.\d{3})+),\d+$/.test(text.trim());
}

/** For text in which commas are decimal, so that `1.200` may mean 1200. With three points it may be an IP address. */
export function withoutThousandsPoints(text: string): string {
  return /^\s*[+-]?[1-9]\d{0,2}(?:\.\d{3}){1,2}\s*$/.test(text) ? text.trim().replaceAll(".", "") : text;
}
