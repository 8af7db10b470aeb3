import { homedir } from "node:os";
import { resolve } from "node:path";
import { closest, distance } from "fastest-levenshtein";
import type { RouteSettings } from "../core/mapping/contract.ts";
import { type Key, path, type ValuesOf } from "../core/util/option-kinds.ts";
import type { SettingEntry } from "./properties.ts";
import { KEYS, type KeyName } from "./settings.ts";

const NAMES = Object.keys(KEYS);
const ROUTE = /^gateway_route\.([^.]+)\.(.+)$/s;
const SOURCE = /^gateway_source\.([^.]+)\.(.+)$/s;
const UNPREFIXED_GROUP = /^(route|source)\.[^.]+\../;
/** ConfigNode and AINode keys, which differ from the DataNode's by a letter and are not typos. */
const OTHER_NODES = /^(cn|ain)_/;

/** By source, and then by option. */
export type SourceEntries = ReadonlyMap<string, ReadonlyMap<string, SettingEntry>>;

export interface ClassifiedEntries {
  /** The entry that wins for each key. */
  readonly written: ReadonlyMap<KeyName, SettingEntry>;
  readonly routes: readonly RouteSettings[];
  readonly sourceEntries: SourceEntries;
  readonly problems: readonly string[];
  readonly warnings: readonly string[];
}

function isKey(name: string): name is KeyName {
  return Object.hasOwn(KEYS, name);
}

function remedyFor(name: string): string {
  if (/^gateway_routes?([._]|$)/i.test(name) && !name.includes(" ")) {
    return "A route's keys are gateway_route.<name>.<option>, such as gateway_route.meters.topic.";
  }
  if (/^gateway_sources?([._]|$)/i.test(name) && !name.includes(" ")) {
    return "A source's keys are gateway_source.<name>.<option>, such as gateway_source.plant.url.";
  }
  const word = name.toLowerCase();
  if (UNPREFIXED_GROUP.test(word)) return `Did you mean gateway_${name}?`;
  const spellings = [word, `gateway_${word}`, word.replace(/^gateway_/, "")];
  const nearest = spellings.find(isKey) ?? spellings.map(completed).find(Boolean) ?? closest(word, NAMES);
  return `Did you mean ${nearest}?`;
}

/** The shortest key that starts with `word`. By edit distance alone, `…_user` would be nearer to `…_urls`. */
function completed(word: string): string | undefined {
  return NAMES.filter((name) => name.startsWith(word)).sort((a, b) => a.length - b.length)[0];
}

function lacksPrefix(name: string): boolean {
  const word = name.toLowerCase();
  return (
    UNPREFIXED_GROUP.test(word) || isKey(`gateway_${word}`) || (word.includes("_") && !!completed(`gateway_${word}`))
  );
}

function looksLikeTypo(name: string): boolean {
  if (name.length > 64 || OTHER_NODES.test(name)) return false;
  return distance(name.toLowerCase(), closest(name.toLowerCase(), NAMES)) <= 2;
}

/** Sorts entries into settings, the options of routes and sources, and mistakes. IoTDB's other keys are ignored. */
export function classifyEntries(entries: readonly SettingEntry[]): ClassifiedEntries {
  const written = new Map<KeyName, SettingEntry>();
  const routes = new Map<string, Map<string, SettingEntry>>();
  const sourceEntries = new Map<string, Map<string, SettingEntry>>();
  const problems: string[] = [];
  const warnings: string[] = [];
  for (const entry of entries) {
    const { name, where } = entry;
    const [, route, option] = ROUTE.exec(name) ?? [];
    const [, source, sourceOption] = SOURCE.exec(name) ?? [];
    if (isKey(name)) written.set(name, entry);
    else if (source && sourceOption)
      sourceEntries.set(
        source,
        (sourceEntries.get(source) ?? new Map<string, SettingEntry>()).set(sourceOption, entry),
      );
    else if (route && option)
      routes.set(route, (routes.get(route) ?? new Map<string, SettingEntry>()).set(option, entry));
    else if (/^gateway[_.-]/i.test(name) || where === "--set") {
      const shown = name.slice(0, 100);
      problems.push(`${where}: ${shown} is not a setting. ${remedyFor(shown)}`);
    } else if (looksLikeTypo(name) || lacksPrefix(name))
      warnings.push(`${where}: ${name} is not a setting, and is ignored. ${remedyFor(name)}`);
  }
  for (const options of routes.values()) warnings.push(...[...options].flatMap(routeWarning));
  return {
    written,
    routes: [...routes].map(([name, options]) => ({ name, options })),
    sourceEntries,
    problems,
    warnings,
  };
}

export function isSecret(name: string): boolean {
  return /[_.]password$/.test(name) && !ROUTE.test(name);
}

/** Finds quotes and trailing comments. In a properties file they silently become part of the value. */
function syntaxAdvice({ name, value }: SettingEntry): string | undefined {
  if (isSecret(name)) return undefined;
  if (/^["'“‘].*["'”’]$/.test(value)) return "Leave out the quotes.";
  return /\s(#|\/\/|;)/.test(value) ? "A comment needs a line of its own, starting with #." : undefined;
}

/** These are only warnings, because a topic or a name can really contain such characters. */
function routeWarning([option, entry]: readonly [string, SettingEntry]): string[] {
  const { where, name, value } = entry;
  const say = (text: string): string[] => [`${where}: ${name} is ${JSON.stringify(value.slice(0, 200))}. ${text}`];
  // Other options are lists or patterns, in which quotes and semicolons are usual.
  const isName = /^(topic|device|database|table|measurement|tag\..*)$/s.test(option);
  if (isName && /^["'“‘].*["'”’]$/.test(value)) return say("The quotes are part of the value. Leave them out.");
  if (/\s(#|\/\/)/.test(value) || (isName && /\s;/.test(value))) {
    return say("The comment is part of the value. A comment needs a line of its own, starting with #.");
  }
  if (option !== "topic" || !value.includes("*")) return [];
  return say("In MQTT, * is not a wildcard. Use + or {name} for one level, and # for all further levels.");
}

/** Checks each key's text by its kind. An empty text leaves an optional key unset. */
export function readKeys<Keys extends Record<string, Key<unknown>>>(
  keys: Keys,
  written: ReadonlyMap<string, SettingEntry>,
): { values: ValuesOf<Keys>; problems: string[] } {
  const values: Record<string, unknown> = {};
  const problems: string[] = [];
  for (const [name, { kind, fallback }] of Object.entries(keys)) {
    const entry = written.get(name);
    if (!entry || (entry.value === "" && fallback === undefined)) {
      values[name] = fallback === undefined ? undefined : kind.parse(fallback);
      continue;
    }
    const { data, error } = kind.safeParse(entry.value);
    const remedy = syntaxAdvice(entry);
    if (error || remedy) {
      const shown = isSecret(entry.name)
        ? "this"
        : JSON.stringify(entry.value.slice(0, 200).replace(/\/\/.*@/, "//…@"));
      const fault = error ? `must be ${error.issues[0]?.message}, not ${shown}` : `cannot be ${shown}`;
      problems.push(`${entry.where}: ${entry.name} ${fault}${remedy ? `. ${remedy}` : ""}`);
    }
    values[name] = kind === path ? resolve(entry.folder, entry.value.replace(/^~(?=\/|$)/, homedir)) : data;
  }
  return { values: values as ValuesOf<Keys>, problems };
}
