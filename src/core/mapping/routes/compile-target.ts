/** Checks a route's templates, and the options that say where its rows go: a device, or a table and its tags. */

import { columnName, deviceBelow, tableName } from "../../model/names.ts";
import { flag, text } from "../../util/option-kinds.ts";
import type { Format } from "../formats/contract.ts";
import type { RouteOptions } from "./options.ts";
import type { TargetRules } from "./route.ts";
import {
  type DeviceTemplate,
  type Reference,
  referencesOf,
  splitLevels,
  splitTemplate,
  type Template,
} from "./template.ts";

/** Turns one route's text into templates, and checks that each reference means something. */
export class TemplateCompiler {
  /** Each field that a template refers to. */
  readonly usedFields: Reference[] = [];
  usesLogin = false;
  readonly #options: RouteOptions;
  readonly #format: Format;
  readonly #named = new Map<string, Reference>();

  constructor(options: RouteOptions, format: Format, topicCaptures: readonly string[]) {
    this.#options = options;
    this.#format = format;
    for (const name of topicCaptures) this.#named.set(name, { scope: "topic", name });
    for (const name of ["client", "user"] as const) this.#named.set(name, { scope: name, name });
  }

  addKeyCapture(option: string, name: string): void {
    if (!this.#named.has(name)) this.#named.set(name, { scope: "key", name });
    else this.#options.complain(option, `has a capture {${name}}, but that name is taken; call it something else`);
  }

  /** The template in an option, if the route has that option. */
  option(option: string): Template | undefined {
    const written = this.#options.get(option, text);
    return written === undefined ? undefined : this.compile(option, written);
  }

  compile(option: string, written: string): Template {
    const parts = splitTemplate(written);
    if (parts.some((part, index) => index % 2 === 0 && /[{}]/.test(part))) {
      this.#options.complain(option, "has a brace without its partner; write references as {name}");
    }
    return parts.map((part, index) => (index % 2 === 0 ? part : this.#reference(option, part))).filter(Boolean);
  }

  #reference(option: string, written: string): Reference {
    const [, scope, name] = /^(payload|row)\.(.+)$/s.exec(written) ?? [];
    if (name !== undefined) {
      // The other options that take a field are refused as a whole for such a format.
      if (this.#format.kind !== "documents" && /^(device|database|table|tag\.)/.test(option)) {
        const fault = `only the json and auto formatters, and others that read documents, have payload fields`;
        this.#options.complain(option, `uses {${written}}, but ${fault}`);
      }
      const field: Reference = { scope: scope === "row" ? "row" : "payload", name };
      this.usedFields.push(field);
      return field;
    }
    const named = this.#named.get(written);
    this.usesLogin ||= written === "client" || written === "user";
    if (named) return named;
    const known = [...this.#named.keys(), "payload.<field>", "row.<field>"].map((name) => `{${name}}`).join(", ");
    const remedy = `add it there, or use one of ${known}`;
    this.#options.complain(option, `uses {${written}}, which the route's topic does not capture; ${remedy}`);
    return { scope: "topic", name: written };
  }
}

/** The template with a harmless value for each reference, to check its own text. */
export function sampleOf(template: Template): string {
  return template.map((part) => (typeof part === "string" ? part : "x")).join("");
}

export function compileTarget(options: RouteOptions, templates: TemplateCompiler, format: Format): TargetRules {
  const device = compileDevice(options, templates);
  const tags = new Map<string, Template>();
  for (const name of options.namesAfter("tag")) {
    const option = `tag.${name}`;
    const column = options.checkNames(option, () => columnName(name));
    const template = templates.option(option);
    if (column && tags.has(column)) {
      options.complain(option, "repeats a column, as their names have no case; remove one");
    }
    if (column && template) tags.set(column, template);
  }
  // A format that writes tables brings its own database and table.
  if (format.kind !== "rows" || format.model !== "table") checkOneModel(options);
  const [database, table] = ["database", "table"].map((option) => {
    const template = templates.option(option);
    if (template) options.checkNames(option, () => tableName(sampleOf(template)));
    return template;
  });
  const references = [...(device?.levels ?? []), database ?? [], table ?? [], ...tags.values()].flatMap(referencesOf);
  const variables = references.filter(({ scope }) => scope !== "topic");
  return { device, aligned: options.get("aligned", flag), database, table, tags, variables };
}

function compileDevice(options: RouteOptions, templates: TemplateCompiler): DeviceTemplate | undefined {
  const written = options.get("device", text);
  if (written === undefined) return undefined;
  const absolute = written.startsWith("root.");
  const levels = splitLevels(written)
    .slice(absolute ? 1 : 0)
    .map((level) => templates.compile("device", level));
  options.checkNames("device", () => deviceBelow(absolute ? "root" : "root.x", levels.map(sampleOf)));
  return { absolute, levels };
}

function checkOneModel(options: RouteOptions): void {
  const tagOptions = options.namesAfter("tag").map((name) => `tag.${name}`);
  const [tableOption] = [...["table", "database"].filter((option) => options.has(option)), ...tagOptions];
  if (tableOption === undefined) return;
  for (const option of ["database", "table"].filter((option) => !options.has(option))) {
    options.complain(option, `is missing; a route with ${tableOption} needs database and table`);
  }
  for (const option of ["device", "aligned"].filter((option) => options.has(option))) {
    options.complain(option, `is for the tree model, but ${tableOption} is for tables; remove one`);
  }
}
