import { z } from "zod";

/** Reads a setting's text. `expected` completes "<key> must be …". */
export function kind<T>(expected: string, read: (text: string) => T | undefined): z.ZodType<T, string> {
  return z.string().transform((text, context) => {
    const value = read(text.trim());
    if (value !== undefined) return value;
    context.addIssue({ code: "custom", message: expected });
    return z.NEVER;
  });
}

export const text = kind("some text", (value) => value || undefined);

/** A relative path counts from the file that names it. */
export const path = kind("a path", (value) => value || undefined);

export const flag = kind("true or false", (value) => (/^(true|false)$/i.test(value) ? /^t/i.test(value) : undefined));

export function integer(min: number, max: number): z.ZodType<number, string> {
  return kind(`${min} to ${max}`, (value) =>
    /^\+?\d+$/.test(value) && +value >= min && +value <= max ? +value : undefined,
  );
}

export const port = integer(1, 65535);

export const host = kind("a host name or an IP address, without a port", (value) =>
  /^(?:([\w.-]+)|\[?([\da-f]*:[\da-f]*:[\da-f:.]*(?:%[\w.-]+)?)\]?)$/i.exec(value)?.slice(1).find(Boolean),
);

export function choice<const T extends string>(...options: T[]): z.ZodType<T, string> {
  return kind(options.join(" or "), (value) => options.find((option) => option.toLowerCase() === value.toLowerCase()));
}

function quantity(expected: string, units: Record<string, number>, min: number): z.ZodType<number, string> {
  return kind(expected, (value) => {
    const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(value.toLowerCase()) ?? [];
    const total = Math.round(Number(amount) * (units[unit] ?? Number.NaN));
    return total >= min && Number.isSafeInteger(total) ? total : undefined;
  });
}

const BYTE_UNITS = {
  "": 1,
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  tb: 1e12,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
  tib: 2 ** 40,
};
const TIME_UNITS = { "": 1000, ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 };

/** In bytes. */
export function size(min = 0): z.ZodType<number, string> {
  return quantity(`a size such as 64MiB${min > 0 ? `, of at least ${min} bytes` : ""}`, BYTE_UNITS, min);
}

/** In milliseconds. A bare number is seconds. */
export function duration(min = 0): z.ZodType<number, string> {
  return quantity(`a duration such as 30s, 5m or 7d${min > 0 ? `, of at least ${min}ms` : ""}`, TIME_UNITS, min);
}

/** One setting. `about` is a sentence for `init` and the manual. */
export interface Key<T> {
  readonly kind: z.ZodType<T, string>;
  readonly fallback: string | undefined;
  readonly about: string;
}

export function key<T>(kind: z.ZodType<T, string>, fallback: string, about: string): Key<T> {
  return { kind, fallback, about };
}

export function optionalKey<T>(kind: z.ZodType<T, string>, about: string): Key<T | undefined> {
  return { kind, fallback: undefined, about };
}

/** The checked values of a set of keys. */
export type ValuesOf<Keys> = { readonly [Name in keyof Keys]: Keys[Name] extends Key<infer T> ? T : never };
