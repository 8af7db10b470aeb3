/** Checks routes as they were written, and turns them into what the router runs. */

import { DATA_TYPES } from "../../model/row.ts";
import { TIME_UNITS } from "../../model/time.ts";
import { filterCovers, isValidFilter } from "../../model/topics.ts";
import { Zone } from "../../model/zones.ts";
import { SettingsError } from "../../util/errors.ts";
import { choice, flag, kind, text } from "../../util/option-kinds.ts";
import type { MappingOptions } from "../options.ts";
import { compileDestination } from "./compile-destination.ts";
import { Options, suggestion } from "./options.ts";
import { fieldPattern, insidePattern } from "./patterns.ts";
import { BUILT_IN_FORMATTERS, type Route, readsJson } from "./route.ts";
import type { TopicRoute } from "./router.ts";

const stores = (formatter: string): boolean => formatter !== "none";
const writesTree = (formatter: string): boolean => stores(formatter) && formatter !== "line";

/** Every option, and the formatters that it makes sense for. */
const OPTIONS = new Map<string, (formatter: string) => boolean>([
  ["topic", () => true],
  ["formatter", () => true],
  ["device", writesTree],
  ["aligned", writesTree],
  ["database", stores],
  ["table", stores],
  ["tag.<column>", stores],
  ["type.<measurement>", stores],
  ["include", stores],
  ["exclude", stores],
  ["time_field", readsJson],
  ["time_unit", (formatter) => readsJson(formatter) || formatter === "line"],
  ["time_zone", readsJson],
  ["values_from", readsJson],
  ["decimal_comma", readsJson],
]);

const zone = kind("a time zone such as Europe/Berlin, UTC or +02:00", (name) => {
  try {
    return new Zone(name);
  } catch {
    return undefined;
  }
});

const fieldList = kind("a list of fields, such as temperature,ENERGY.*", (list) => {
  const fields = list
    .split(",")
    .map((field) => field.trim())
    .filter(Boolean);
  return fields.length > 0 ? fields : undefined;
});

/** Throws SettingsError with every fault of every route. */
export function compileRoutes(settings: MappingOptions, pluginNames: readonly string[]): TopicRoute[] {
  const formatters = [...BUILT_IN_FORMATTERS, ...pluginNames];
  const fallback = settings.mqtt_payload_formatter;
  const problems = formatters.includes(fallback) ? [] : [`mqtt_payload_formatter ${noFormatter(fallback, formatters)}`];
  const routes: TopicRoute[] = [];
  for (const written of settings.routes) {
    const options = new Options(written);
    const formatter = options.get("formatter", text) ?? fallback;
    if (formatters.includes(formatter)) checkOptionNames(options, formatter);
    else if (options.has("formatter")) options.complain("formatter", noFormatter(formatter, formatters));
    const topic = compileTopic(options);
    const hider = topic && routes.find((earlier) => filterCovers(earlier.filter, topic.filter));
    if (hider) {
      const remedy = "the first route that matches wins, so move this one above it";
      options.complain("topic", `is hidden by the earlier route ${hider.route.name} (${hider.filter}); ${remedy}`);
    }
    if (topic)
      routes.push({ ...topic, route: compileRoute(written.name, options, formatter, [...topic.captures.keys()]) });
    problems.push(...options.problems);
  }
  if (problems.length > 0) throw new SettingsError(...problems);
  return routes;
}

function noFormatter(name: string, formatters: readonly string[]): string {
  const advice = suggestion(name, formatters);
  const plugins = advice.endsWith("?")
    ? ` There are ${formatters.join(", ")}`
    : ", or put a plug-in of that name in ext/mqtt";
  return `is ${JSON.stringify(name)}, but there is no such formatter; ${advice}${plugins}`;
}

function checkOptionNames(options: Options, formatter: string): void {
  for (const option of options.names) {
    const general = option.replace(/^tag\..+/s, "tag.<column>").replace(/^type\..+/s, "type.<measurement>");
    const appliesTo = OPTIONS.get(general);
    if (!appliesTo) {
      const [head = "", rest] = option.split(/\.(.*)/s);
      const misspelt = rest === undefined ? undefined : suggestion(head, ["tag", "type"]);
      const advice = misspelt?.endsWith("?")
        ? `${misspelt.slice(0, -1)}.${rest}?`
        : suggestion(option, [...OPTIONS.keys()]);
      options.complain(option, `is not a route option; ${advice}`);
    } else if (!appliesTo(formatter)) {
      options.complain(
        option,
        `has no effect with the ${formatter} formatter; remove it, or give the route another formatter`,
      );
    }
  }
}

function compileTopic(options: Options): Omit<TopicRoute, "route"> | undefined {
  if (!options.has("topic")) return options.complain("topic", "is missing; give a filter such as sensors/{name}/#");
  const written = options.get("topic", text);
  if (written === undefined) return undefined;
  const captures = new Map<string, number>();
  const levels = written.split("/");
  for (const [index, level] of levels.entries()) {
    const name = /^\{([\w-]+)\}$/.exec(level)?.[1];
    if (name === undefined) continue;
    if (captures.has(name) || name === "client" || name === "user") {
      return options.complain("topic", `has a capture {${name}}, but that name is taken; call it something else`);
    }
    captures.set(name, index);
    levels[index] = "+";
  }
  const filter = levels.join("/");
  if (isValidFilter(filter) && !/[{}]/.test(filter)) return { filter, captures };
  const rule = "+ and {name} each fill a whole level, and # comes last";
  return options.complain("topic", `must be an MQTT filter, not ${JSON.stringify(written)}: ${rule}`);
}

function compileRoute(name: string, options: Options, formatter: string, captures: readonly string[]): Route {
  const destination = compileDestination(options, formatter, captures);
  const ignoreCase = formatter === "line" || destination.table !== undefined;
  const pattern = (option: string): RegExp | undefined => {
    const fields = options.get(option, fieldList);
    return fields && fieldPattern(fields, ignoreCase);
  };
  const types = options.names
    .filter((option) => option.startsWith("type."))
    // A measurement's own type beats a wildcard's, wherever the lines stand.
    .sort((a, b) => Number(a.includes("*")) - Number(b.includes("*")))
    .flatMap((option) => {
      const type = options.get(option, choice(...DATA_TYPES));
      return type ? [{ pattern: fieldPattern([option.slice("type.".length)], ignoreCase), type }] : [];
    });
  const valuesFrom = options.get("values_from", text);
  return {
    name,
    formatter,
    ...destination,
    time: {
      field: options.get("time_field", text)?.replace(/^\{payload\.(.+)\}$/, "$1"),
      unit: options.get("time_unit", choice(...TIME_UNITS)),
      zone: options.get("time_zone", zone),
    },
    types,
    aligned: options.get("aligned", flag),
    include: pattern("include"),
    exclude: pattern("exclude"),
    valuesFrom: valuesFrom === undefined ? undefined : insidePattern(valuesFrom),
    decimalComma: options.get("decimal_comma", flag),
    reshapes: options.names.some((option) => !["topic", "formatter", "time_unit"].includes(option)),
  };
}
