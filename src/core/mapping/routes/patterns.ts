/** How a route's options refer to fields. */

const normalized = (text: string): string => text.replaceAll(".", "_");

export interface PatternMatch {
  /** How many characters of the path the pattern covers. */
  readonly length: number;
  /** What the last `*` stands for, if there is one. */
  readonly starred: string | undefined;
}

/**
 * Matches the dotted path of a field, and of all that is inside it. `ENERGY.Power` and `ENERGY_Power` are the same, and
 * `*` stands for any text. It is not a regular expression, since one with several `*` can take very long to fail.
 */
export class FieldPattern {
  readonly hasStar: boolean;
  readonly #parts: readonly string[];
  readonly #ignoreCase: boolean;

  constructor(pattern: string, ignoreCase = false) {
    this.#parts = normalized(ignoreCase ? pattern.toLowerCase() : pattern).split(/\*+/);
    this.#ignoreCase = ignoreCase;
    this.hasStar = this.#parts.length > 1;
  }

  /** With `isInside`, the path must be inside the field, and not the field itself. */
  match(path: string, isInside = false): PatternMatch | undefined {
    const cased = this.#ignoreCase ? path.toLowerCase() : path;
    const text = normalized(cased);
    const endsField = (at: number): boolean => cased[at] === "." || (at === cased.length && !isInside);
    const [first = "", ...middle] = this.#parts;
    const last = middle.pop();
    if (!text.startsWith(first)) return undefined;
    let at = first.length;
    if (last === undefined) return endsField(at) ? { length: at, starred: undefined } : undefined;
    for (const part of middle) {
      at = text.indexOf(part, at);
      if (at < 0) return undefined;
      at += part.length;
    }
    for (let start = text.length - last.length; start >= at; start--) {
      const length = start + last.length;
      if (endsField(length) && text.startsWith(last, start)) return { length, starred: path.slice(at, start) };
    }
    return undefined;
  }
}

/** One line of an option such as `type.<field>`. */
export interface FieldSetting<T> {
  readonly pattern: FieldPattern;
  readonly value: T;
}

export interface FoundSetting<T> extends PatternMatch {
  readonly value: T;
  /** The path that matched. */
  readonly path: string;
  /** The setting names this one field, rather than a group that it is in. */
  readonly isOwn: boolean;
}

/** The setting for a field that goes by these paths. A name beats a pattern with `*`, wherever the lines stand. */
export function findSetting<T>(
  settings: readonly FieldSetting<T>[],
  paths: readonly string[],
): FoundSetting<T> | undefined {
  let best: FoundSetting<T> | undefined;
  let bestRank = 0;
  for (const path of paths) {
    for (const { pattern, value } of settings) {
      const match = pattern.match(path);
      if (!match) continue;
      const isOwn = !pattern.hasStar && match.length === path.length;
      const rank = isOwn ? 3 : pattern.hasStar ? 1 : 2;
      if (rank > bestRank) [best, bestRank] = [{ ...match, value, path, isOwn }, rank];
    }
  }
  return best;
}
