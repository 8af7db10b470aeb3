/** Checks the options that say where a route's rows go: a device, or a table and its tags. */

import { columnName, deviceBelow, tableName } from "../../model/names.ts";
import { text } from "../../util/option-kinds.ts";
import type { Options } from "./options.ts";
import { type Route, readsJson } from "./route.ts";
import { PAYLOAD, parseDeviceTemplate, parseTemplate, referencesOf, type Template } from "./template.ts";

type Destination = Pick<Route, "device" | "database" | "table" | "tags" | "payloadFields" | "usesLogin">;

export function compileDestination(options: Options, formatter: string, captures: readonly string[]): Destination {
  const references = new Set<string>();
  const check = (option: string, template: Template): void => {
    const fault = templateFault(template, formatter, captures);
    if (fault) options.complain(option, fault);
    for (const reference of referencesOf(template)) references.add(reference);
  };
  const read = (option: string, checkName?: (sample: string) => string): Template | undefined => {
    const written = options.get(option, text);
    if (written === undefined) return undefined;
    const template = parseTemplate(written);
    check(option, template);
    options.attempt(option, () => checkName?.(sampleOf(template)));
    return template;
  };

  const written = options.get("device", text);
  const device = written === undefined ? undefined : parseDeviceTemplate(written);
  for (const level of device?.levels ?? []) check("device", level);
  if (device)
    options.attempt("device", () => deviceBelow(device.absolute ? "root" : "root.x", device.levels.map(sampleOf)));

  const tags = new Map<string, Template>();
  const tagOptions = options.names.filter((option) => /^tag\../s.test(option));
  for (const option of tagOptions) {
    const column = options.attempt(option, () => columnName(option.slice("tag.".length)));
    const template = read(option);
    if (column && tags.has(column))
      options.complain(option, "repeats a column, as their names have no case; remove one");
    if (column && template) tags.set(column, template);
  }
  checkModel(options, formatter, tagOptions);

  return {
    device,
    database: read("database", tableName),
    table: read("table", tableName),
    tags,
    payloadFields: [...references].filter((name) => name.startsWith(PAYLOAD)).map((name) => name.slice(PAYLOAD.length)),
    usesLogin: references.has("client") || references.has("user"),
  };
}

function sampleOf(template: Template): string {
  return template.map((part, index) => (index % 2 === 0 ? part : "x")).join("");
}

function templateFault(template: Template, formatter: string, captures: readonly string[]): string | undefined {
  if (/[{}]/.test(sampleOf(template))) return "has a brace without its partner; write references as {name}";
  for (const reference of referencesOf(template)) {
    if (reference.startsWith(PAYLOAD) && reference !== PAYLOAD) {
      if (!readsJson(formatter))
        return `uses {${reference}}, but only the json and auto formatters have payload fields`;
    } else if (![...captures, "client", "user"].includes(reference)) {
      const known = [...captures, "client", "user", "payload.<field>"].map((name) => `{${name}}`).join(", ");
      return `uses {${reference}}, which the route's topic does not capture; add it there, or use one of ${known}`;
    }
  }
  return undefined;
}

/** A route writes one model. Only `line` brings a database and table of its own. */
function checkModel(options: Options, formatter: string, tagOptions: readonly string[]): void {
  const [tableOption] = [...["table", "database"].filter((option) => options.has(option)), ...tagOptions];
  if (tableOption === undefined || formatter === "line") return;
  for (const option of ["database", "table"]) {
    if (!options.has(option))
      options.complain(option, `is missing; a route with ${tableOption} needs database and table`);
  }
  for (const option of ["device", "aligned"]) {
    if (options.has(option))
      options.complain(option, `is for the tree model, but ${tableOption} is for tables; remove one`);
  }
}
