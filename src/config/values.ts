import { homedir } from "node:os";
import { resolve } from "node:path";
import { path } from "../core/util/option-kinds.ts";
import type { Entry } from "./properties.ts";
import { KEYS, type KeyName, type Values } from "./settings.ts";

export function isSecret(name: string): boolean {
  return name.endsWith("_password");
}

/** Habits from other formats, which in a properties file silently become part of the value. */
function foreignSyntax({ name, value }: Entry): string | undefined {
  if (isSecret(name)) return undefined;
  if (/^["'“‘].*["'”’]$/.test(value)) return "Leave out the quotes.";
  return /\s(#|\/\/|;)/.test(value) ? "A comment needs a line of its own, starting with #." : undefined;
}

/** Checks each key's text by its kind. An empty text leaves an optional key unset. */
export function readValues(written: ReadonlyMap<KeyName, Entry>): { values: Values; problems: string[] } {
  const values: Record<string, unknown> = {};
  const problems: string[] = [];
  for (const name of Object.keys(KEYS) as KeyName[]) {
    const { kind, fallback } = KEYS[name];
    const entry = written.get(name);
    if (!entry || (entry.value === "" && fallback === undefined)) {
      values[name] = fallback === undefined ? undefined : kind.parse(fallback);
      continue;
    }
    const { data, error } = kind.safeParse(entry.value);
    const remedy = foreignSyntax(entry);
    if (error || remedy) {
      const shown = JSON.stringify(entry.value.slice(0, 200));
      const fault = error ? `must be ${error.issues[0]?.message}, not ${shown}` : `cannot be ${shown}`;
      problems.push(`${entry.where}: ${name} ${fault}${remedy ? `. ${remedy}` : ""}`);
    }
    values[name] = kind === path ? resolve(entry.folder, entry.value.replace(/^~(?=\/|$)/, homedir)) : data;
  }
  return { values: values as Values, problems };
}
