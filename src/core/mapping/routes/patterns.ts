/** How a route's options refer to fields: `ENERGY.Power` and `ENERGY_Power` are the same. */
import type { Field } from "../formats/json/fields.ts";

function expression(pattern: string): string {
  return pattern
    .replace(/[\\^$+?()[\]{}|]/g, "\\$&")
    .replace(/[._]/g, "[._]")
    .replace(/\*+/g, ".*");
}

/** Matches the dotted path of any of these fields, and of all that is inside them. `*` stands for any text. */
export function fieldPattern(patterns: readonly string[], ignoreCase: boolean): RegExp {
  return new RegExp(`^(?:${patterns.map(expression).join("|")})(?:\\.|$)`, ignoreCase ? "is" : "s");
}

/** Matches the start of the paths inside a field, up to their own part. */
export function insidePattern(field: string): RegExp {
  return new RegExp(`^${expression(field)}\\.`, "s");
}

export function findField(fields: readonly Field[], reference: string): Field | undefined {
  const joined = reference.replaceAll(".", "_");
  return fields.find(({ path }) => path === reference) ?? fields.find(({ name }) => name === joined);
}
