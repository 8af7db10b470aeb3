/** Templates such as `root.site.{plug}.{payload.id}`. What fills one is only ever text within a name. */

import { MAX_TAG_LENGTH, quoted } from "../../model/limits.ts";
import type { Source } from "../../model/message.ts";
import { deviceBelow, splitPath, unquoteName } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import type { Field } from "../formats/json/fields.ts";
import { scalarText } from "../formats/json/parse.ts";
import { findField } from "./patterns.ts";

export const PAYLOAD = "payload.";

/** Literal text at the even places, and what stood in braces at the odd ones. */
export type Template = readonly string[];

export interface DeviceTemplate {
  /** It starts with `root.`. A value that happens to be "root" never makes it so. */
  readonly absolute: boolean;
  readonly levels: readonly Template[];
}

/** What a template is filled from. */
export interface Filling {
  readonly source: Pick<Source, "clientId" | "username">;
  readonly captures: ReadonlyMap<string, string>;
  readonly fields: readonly Field[];
}

export function parseTemplate(text: string): Template {
  return text.split(/\{([^{}]*)\}/);
}

export function parseDeviceTemplate(text: string): DeviceTemplate {
  // The dots inside braces are hidden while the path is split.
  const masked = text.replace(/\{[^{}]*\}/g, (reference) => reference.replaceAll(".", "\0"));
  const levels = splitPath(masked).map((level) => parseTemplate(unquoteName(level).replaceAll("\0", ".")));
  const absolute = text.startsWith("root.");
  return { absolute, levels: absolute ? levels.slice(1) : levels };
}

export function referencesOf(template: Template): string[] {
  return template.filter((_, index) => index % 2 === 1);
}

function resolve(reference: string, { source, captures, fields }: Filling): string {
  const capture = captures.get(reference);
  if (capture !== undefined) return capture;
  const isField = reference.startsWith(PAYLOAD);
  const login = reference === "client" ? source.clientId : source.username;
  const text = isField ? scalarText(findField(fields, reference.slice(PAYLOAD.length))?.value) : login;
  if (text) return text;
  const lack = isField ? "the payload has no such field, or it is empty" : "it is empty for this client";
  throw new PayloadError(`the route needs {${reference}}, but ${lack}`, "route");
}

export function fill(template: Template, filling: Filling): string {
  return template.map((part, index) => (index % 2 === 0 ? part : resolve(part, filling))).join("");
}

/** Every row repeats its tags, so a long one would cost far more than its payload did. */
export function fillTag(template: Template, filling: Filling): string {
  const text = fill(template, filling);
  if (text.length <= MAX_TAG_LENGTH) return text;
  throw new PayloadError(`the tag ${quoted(text)} is longer than the limit of ${MAX_TAG_LENGTH} characters`, "limit");
}

/** The whole, quoted path. A level that an empty topic level leaves empty is skipped. */
export function fillDevice({ absolute, levels }: DeviceTemplate, filling: Filling, prefix: string): string {
  const filled = levels.map((level) => fill(level, filling)).filter((level) => level !== "");
  return deviceBelow(absolute ? "root" : prefix, filled);
}
