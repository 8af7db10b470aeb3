import { closest, distance } from "fastest-levenshtein";
import type { RouteSettings } from "../core/mapping/contract.ts";
import type { Entry } from "./properties.ts";
import { KEYS, type KeyName } from "./settings.ts";

const NAMES = Object.keys(KEYS);
const ROUTE = /^gateway_route\.([^.]+)\.(.+)$/s;
/** ConfigNode and AINode keys, which are a letter away from the DataNode's. */
const OTHER_NODES = /^(cn|ain)_/;

export interface SortedEntries {
  /** The entry that wins for each key. */
  readonly written: ReadonlyMap<KeyName, Entry>;
  readonly routes: readonly RouteSettings[];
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
  const word = name.toLowerCase();
  const nearest = [`gateway_${word}`, word.replace(/^gateway_/, "")].find(isKey) ?? closest(word, NAMES);
  return `Did you mean ${nearest}?`;
}

function isSlip(name: string): boolean {
  if (name.length > 64 || OTHER_NODES.test(name)) return false;
  return distance(name.toLowerCase(), closest(name.toLowerCase(), NAMES)) <= 2;
}

/** Tells our keys from routes, from mistakes, and from the rest of IoTDB's keys, which are left alone. */
export function sortEntries(entries: readonly Entry[]): SortedEntries {
  const written = new Map<KeyName, Entry>();
  const routes = new Map<string, Map<string, Entry>>();
  const problems: string[] = [];
  const warnings: string[] = [];
  for (const entry of entries) {
    const { name, where } = entry;
    const [, route, option] = ROUTE.exec(name) ?? [];
    if (isKey(name)) written.set(name, entry);
    else if (route && option) routes.set(route, (routes.get(route) ?? new Map<string, Entry>()).set(option, entry));
    else if (/^gateway[_.-]/i.test(name) || where === "--set") {
      const shown = name.slice(0, 100);
      problems.push(`${where}: ${shown} is not a setting. ${remedyFor(shown)}`);
    } else if (isSlip(name)) warnings.push(`${where}: ${name} is not a setting, and is ignored. ${remedyFor(name)}`);
  }
  return { written, routes: [...routes].map(([name, options]) => ({ name, options })), problems, warnings };
}
