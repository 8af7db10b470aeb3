/** Checks routes as they were written, and turns them into what the router runs. */

import { filterCovers, isValidFilter } from "../../model/topics.ts";
import { SettingsError } from "../../util/errors.ts";
import { text } from "../../util/option-kinds.ts";
import type { Format } from "../formats/contract.ts";
import { formatsByName } from "../formats/registry.ts";
import { UNWRAP_OPTIONS, unwrapper } from "../formats/unwrap.ts";
import type { MappingOptions } from "../options.ts";
import { compileRecords, compileTime, compileValues, durationOrOff } from "./compile-reading.ts";
import { compileTarget, TemplateCompiler } from "./compile-target.ts";
import { RouteOptions, spellingAdvice } from "./options.ts";
import type { Route } from "./route.ts";
import { type TopicRoute, TopicRouter } from "./router.ts";
import { CAPTURE } from "./template.ts";

type AppliesTo = (format: Format) => boolean;

const stores: AppliesTo = (format) => format.kind !== "none";
const writesTree: AppliesTo = (format) => stores(format) && !(format.kind === "rows" && format.model === "table");
const readsDocuments: AppliesTo = (format) => format.kind === "documents";

const each = (appliesTo: AppliesTo, ...options: string[]) => options.map((option) => [option, appliesTo] as const);

/** Every option, and the formats that it has a meaning for. A format may name more in its own `options`. */
const OPTIONS = new Map<string, AppliesTo>([
  ...each(() => true, "topic", "formatter", "expect_every"),
  ...each(writesTree, "device", "aligned"),
  ...each(stores, "database", "table", "tag.<column>", "type.<measurement>", "include", "exclude"),
  ...each(readsDocuments, ...UNWRAP_OPTIONS),
  ...each(readsDocuments, "rows_from", "columns", "parallel_lists", "measurement", "value_field", "keep_if.<field>"),
  ...each(readsDocuments, "lists", "values_from", "decimal_comma"),
  ...each(readsDocuments, "time_field", "time_unit", "time_zone", "time_format", "time_step"),
  ...each(stores, "no_reading", "map.<field>", "strip_unit", "scale.<field>", "offset.<field>", "rename.<field>"),
  ...each(stores, "deadband.<field>", "min_interval", "max_interval"),
]);

/** With only these options, the rows of a row format are stored as they are. */
const LEAVE_ROWS_UNCHANGED = ["topic", "formatter", "expect_every", "time_unit", ...UNWRAP_OPTIONS];

/** Throws SettingsError with every fault of every route. */
export function compileRoutes(settings: MappingOptions, pluginNames: readonly string[]): TopicRouter {
  const formats = formatsByName(pluginNames);
  const names = [...formats.keys()];
  const fallback = settings.mqtt_payload_formatter;
  const problems = formats.has(fallback) ? [] : [`mqtt_payload_formatter ${noFormatter(fallback, names)}`];
  const routes: TopicRoute[] = [];
  for (const written of settings.routes) {
    const options = new RouteOptions(written);
    const formatter = options.get("formatter", text) ?? fallback;
    const format = formats.get(formatter);
    if (format) checkOptionNames(options, format, [...formats.values()]);
    else if (options.has("formatter")) options.complain("formatter", noFormatter(formatter, names));
    const topic = compileTopic(options);
    const hider = topic && routes.find((earlier) => filterCovers(earlier.filter, topic.filter));
    if (hider) {
      const remedy = "the first route that matches wins, so move this one above it";
      options.complain("topic", `is hidden by the earlier route ${hider.route.name} (${hider.filter}); ${remedy}`);
    }
    if (topic) {
      // A route with an unknown formatter is checked as if it had `auto`, so that its other faults are shown too.
      const checkedAs = format ?? (formats.get("auto") as Format);
      routes.push({ ...topic, route: compileRoute(written.name, options, checkedAs, [...topic.captures.keys()]) });
    }
    problems.push(...options.problems);
  }
  const plainRoute = (formatter: string): Route => {
    const options = new RouteOptions({ name: "", options: new Map() });
    const route = compileRoute(undefined, options, formats.get(formatter) as Format, []);
    if (options.problems.length === 0) return route;
    throw new SettingsError(`mqtt_payload_formatter cannot be ${formatter}, which needs a route with its options`);
  };
  if (problems.length > 0) throw new SettingsError(...problems);
  return new TopicRouter(routes, fallback, plainRoute);
}

function noFormatter(name: string, formatters: readonly string[]): string {
  const advice = spellingAdvice(name, formatters);
  const plugins = advice.endsWith("?")
    ? ` There are ${formatters.join(", ")}`
    : ", or put a plug-in of that name in ext/mqtt";
  return `is ${JSON.stringify(name)}, but there is no such formatter; ${advice}${plugins}`;
}

function checkOptionNames(options: RouteOptions, format: Format, formats: readonly Format[]): void {
  const known = [...new Set([...OPTIONS.keys(), ...formats.flatMap((other) => other.options ?? [])])];
  const prefixes = known.flatMap((option) => /^(\w+)\./.exec(option)?.[1] ?? []);
  for (const option of options.names) {
    const [head = "", rest] = option.split(/\.(.*)/s);
    const general = known.find((name) => (rest ? name.startsWith(`${head}.<`) : name === option));
    if (!general) {
      const misspelt = rest ? spellingAdvice(head, prefixes) : undefined;
      const needsField = known.find((name) => name.startsWith(`${head}.<`));
      const advice = misspelt?.endsWith("?")
        ? `${misspelt.slice(0, -1)}.${rest}?`
        : spellingAdvice(needsField ?? option, known);
      options.complain(option, `is not a route option; ${advice}`);
    } else if (!OPTIONS.get(general)?.(format) && !format.options?.includes(general)) {
      const remedy = "remove it, or give the route another formatter";
      options.complain(option, `has no effect with the ${format.name} formatter; ${remedy}`);
    }
  }
}

function compileTopic(options: RouteOptions): Omit<TopicRoute, "route"> | undefined {
  if (!options.has("topic")) return options.complain("topic", "is missing; give a filter such as sensors/{name}/#");
  const written = options.get("topic", text);
  if (written === undefined) return undefined;
  const captures = new Map<string, number>();
  const levels = written.split("/");
  for (const [index, level] of levels.entries()) {
    const name = CAPTURE.exec(level)?.[1];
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

function compileRoute(name: string | undefined, options: RouteOptions, format: Format, captures: string[]): Route {
  const templates = new TemplateCompiler(options, format, captures);
  // First, since `rows_from` adds captures that the other templates may use.
  const records = compileRecords(options, templates);
  const target = compileTarget(options, templates, format);
  const writesTable = target.table !== undefined || (stores(format) && !writesTree(format));
  return {
    name,
    format,
    formatter: format.name,
    expectEvery: options.get("expect_every", durationOrOff),
    unwrap: unwrapper(options, format),
    isWrapped: UNWRAP_OPTIONS.some((option) => options.has(option)),
    decode: format.kind === "documents" ? format.decoder(options, records.columns) : undefined,
    records,
    time: compileTime(options, templates),
    values: compileValues(options, writesTable),
    target,
    usedFields: templates.usedFields,
    usesLogin: templates.usesLogin,
    changesRows: options.names.some((option) => !LEAVE_ROWS_UNCHANGED.includes(option)),
  };
}
