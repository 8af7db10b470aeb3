/** Templates such as `root.site.{plug}.{payload.id}`. What fills one is only ever text within a name. */
import { splitPath, unquoteName } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import { type Scalar, scalarText } from "../formats/document.ts";

/** A level of `topic` or `rows_from` that matches anything, and gives it a name. */
export const CAPTURE = /^\{([\w-]+)\}$/;

/** What stands in braces. */
export interface Reference {
  /** "topic" is a level that the route's topic captures, and "key" is a key that its `rows_from` captures. */
  readonly scope: "topic" | "key" | "client" | "user" | "payload" | "row";
  /** The name of the capture, or the path of the field. */
  readonly name: string;
}

export type Template = readonly (string | Reference)[];

export interface DeviceTemplate {
  /** It starts with `root.`. A value that happens to be "root" never makes it so. */
  readonly absolute: boolean;
  readonly levels: readonly Template[];
}

/** Gives the values of references, for one record of one message. */
export interface ReferenceValues {
  valueOf(reference: Reference): Scalar | undefined;
}

/** Literal text at the even places, and what stood in braces at the odd ones. */
export function splitTemplate(text: string): string[] {
  return text.split(/\{([^{}]*)\}/);
}

/** The levels of a dotted path. A dot inside braces or backticks does not split. */
export function splitLevels(text: string): string[] {
  const masked = text.replace(/\{[^{}]*\}/g, (reference) => reference.replaceAll(".", "\0"));
  return splitPath(masked).map((level) => unquoteName(level).replaceAll("\0", "."));
}

export function referencesOf(template: Template): Reference[] {
  return template.filter((part) => typeof part !== "string");
}

export function isField({ scope }: Reference): boolean {
  return scope === "payload" || scope === "row";
}

/** Throws PayloadError if the value is missing. Only a level of the topic may be empty. */
export function referenceText(reference: Reference, values: ReferenceValues): string {
  const { scope, name } = reference;
  const text = scalarText(values.valueOf(reference));
  if (text || scope === "topic") return text ?? "";
  const written = isField(reference) ? `${scope}.${name}` : name;
  const lack = isField(reference)
    ? `the ${scope === "row" ? "record" : "payload"} has no such field, or it is empty`
    : `it is empty for this ${scope === "key" ? "record" : "client"}`;
  throw new PayloadError(`the route needs {${written}}, but ${lack}`, "route");
}

export function fill(template: Template, values: ReferenceValues): string {
  let text = "";
  for (const part of template) text += typeof part === "string" ? part : referenceText(part, values);
  return text;
}
