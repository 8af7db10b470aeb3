import { closest, distance } from "fastest-levenshtein";
import type { z } from "zod";
import { PayloadError } from "../../model/problem.ts";
import type { RouteSettings } from "../contract.ts";
import type { FormatOptions } from "../formats/contract.ts";

/** Completes a sentence about a word that is not among `known`. */
export function spellingAdvice(word: string, known: readonly string[]): string {
  const nearest = closest(word.toLowerCase(), known);
  const isNear = distance(word.toLowerCase(), nearest) <= Math.max(2, word.length / 3);
  return isNear ? `did you mean ${nearest}?` : `use one of ${known.join(", ")}`;
}

/** Reads one route's options, and gathers what is wrong with them so that all of it is shown at once. */
export class RouteOptions implements FormatOptions {
  readonly problems: string[] = [];
  readonly #written: RouteSettings;

  constructor(written: RouteSettings) {
    this.#written = written;
  }

  get names(): string[] {
    return [...this.#written.options.keys()];
  }

  /** What follows the dot in each option such as `type.total`. */
  namesAfter(prefix: string): string[] {
    const options = this.names.filter((option) => option.startsWith(`${prefix}.`) && option !== `${prefix}.`);
    return options.map((option) => option.slice(prefix.length + 1));
  }

  has(option: string): boolean {
    return this.#written.options.has(option);
  }

  /** `fault` completes "gateway_route.<name>.<option> …". A missing option is blamed on the route's first line. */
  complain(option: string, fault: string): undefined {
    const { name, options } = this.#written;
    const where = (options.get(option) ?? options.values().next().value)?.where;
    this.problems.push(`${where}: gateway_route.${name}.${option} ${fault}`);
  }

  /** The option as one of the kinds that settings have. */
  get<T>(option: string, kind: z.ZodType<T, string>): T | undefined {
    const text = this.#written.options.get(option)?.value;
    if (text === undefined) return undefined;
    const { data, error } = kind.safeParse(text);
    return error ? this.complain(option, `must be ${error.issues[0]?.message}, not ${JSON.stringify(text)}`) : data;
  }

  /** Runs a check of names, and blames the option for what it throws. */
  checkNames<T>(option: string, check: () => T): T | undefined {
    try {
      return check();
    } catch (error) {
      if (!(error instanceof PayloadError)) throw error;
      return this.complain(option, `cannot be used: ${error.message}`);
    }
  }
}
