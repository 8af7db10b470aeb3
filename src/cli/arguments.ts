import { type ParseArgsOptionsConfig, parseArgs } from "node:util";
import type { ArgsDef } from "citty";
import { closest, distance } from "fastest-levenshtein";
import { isValidFilter } from "../core/model/topics.ts";

const REPEATABLE = ["set", "option"];

/** A command line that is not valid. Commands exit 64. */
export class UsageError extends Error {
  override name = "UsageError";
}

export function didYouMean(word: string, known: readonly string[], prefix = ""): string {
  const nearest = closest(word, known);
  return nearest !== undefined && distance(word, nearest) <= 2 ? ` Did you mean ${prefix}${nearest}?` : "";
}

type ArgumentToken = NonNullable<ReturnType<typeof parseArgs>["tokens"]>[number];

/** citty accepts unknown options, and keeps only the last value of a repeated one. Tokens show all that was typed. */
export function tokenise(args: readonly string[], definitions: ArgsDef): ArgumentToken[] {
  const options: ParseArgsOptionsConfig = {};
  for (const [name, definition] of Object.entries(definitions)) {
    if (definition.type === "positional") continue;
    const short = "alias" in definition ? [definition.alias].flat().find((alias) => alias?.length === 1) : undefined;
    options[name] = { type: definition.type === "boolean" ? "boolean" : "string", ...(short && { short }) };
  }
  return parseArgs({ args: [...args], options, strict: false, tokens: true }).tokens;
}

/** Throws UsageError, so that a typo such as `--tpoic` never makes a command act on more than was meant. */
export function checkArguments(args: readonly string[], definitions: ArgsDef): void {
  const options = Object.keys(definitions).filter((name) => definitions[name]?.type !== "positional");
  const takesWords = options.length < Object.keys(definitions).length;
  const seen = new Set<string>();
  for (const token of tokenise(args, definitions)) {
    if (token.kind === "positional" && !takesWords) throw new UsageError(`"${token.value}" is not expected here.`);
    if (token.kind !== "option") continue;
    const { name, rawName, value, inlineValue } = token;
    if (!options.includes(name)) {
      throw new UsageError(`There is no option ${rawName}.${didYouMean(name, options, "--")}`);
    }
    if (definitions[name]?.type === "boolean") {
      if (value !== undefined) throw new UsageError(`${rawName} takes no value.`);
    } else if (value === undefined || (!inlineValue && value.startsWith("--"))) {
      throw new UsageError(`${rawName} needs a value.`);
    } else if (seen.has(name) && !REPEATABLE.includes(name)) throw new UsageError(`${rawName} can be given only once.`);
    seen.add(name);
  }
}

/** The value of `--topic`. Throws UsageError if it is given, and is not a valid filter. */
export function checkedFilter(filter: string | undefined): string | undefined {
  if (filter === undefined || isValidFilter(filter)) return filter;
  throw new UsageError(`--topic must be an MQTT topic or filter, such as farm/+/state, not "${filter}"`);
}
