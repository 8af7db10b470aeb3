/** The `json` and `auto` formatters. They differ only in what they do with a payload that is not in IoTDB's form. */

import { checkRowCount } from "../../../model/limits.ts";
import { deviceBelow, isPathTopic, topicDevice, topicLevels } from "../../../model/names.ts";
import { PayloadError } from "../../../model/problem.ts";
import { type Job, report } from "../../routes/job.ts";
import type { Placement } from "../../routes/placement.ts";
import { readDocuments } from "./documents.ts";
import { type FlatRow, formatFlat } from "./flat.ts";
import { formatIotdbForm, isIotdbForm } from "./iotdb-form.ts";
import { isScalar, type Json, type JsonObject } from "./parse.ts";

/** How one object became rows, for the fast path to learn from. */
export type Trace = FlatRow | { readonly placement: Placement; readonly object: JsonObject };

const USE_AUTO =
  "to store any payload under its topic, set mqtt_payload_formatter=auto or add a route with formatter=auto";

/** Gives a trace if the payload was one document. */
export function formatJson(job: Job): Trace | undefined {
  const documents = readDocuments(job.message.payload).flatMap((document) => rowsOf(job, document));
  const [first] = documents;
  if (first === undefined) return undefined;
  if (documents.length === 1) return formatDocument(job, first);
  const firstRow = job.output.rows.length;
  checkRowCount(documents.length);
  for (const [index, document] of documents.entries()) {
    try {
      formatDocument(job, document);
    } catch (error) {
      report(job, error, document instanceof PayloadError ? undefined : `item ${index + 1}`);
    }
    checkRowCount(job.output.rows.length - firstRow);
  }
  return undefined;
}

/** A list that holds objects is a list of rows. Any other is one row of values. */
function rowsOf({ context }: Job, document: Json | PayloadError): (Json | PayloadError)[] {
  if (!Array.isArray(document) || (document.length > 0 && !document.some((item) => item instanceof Map)))
    return [document];
  return document
    .filter((item) => item !== null)
    .map((item, index) => {
      if (item instanceof Map) return item;
      context.budget.spendOnProblem();
      return new PayloadError(`item ${index + 1} of the list is not an object`);
    });
}

function formatDocument(job: Job, document: Json | PayloadError): Trace | undefined {
  if (document instanceof PayloadError) throw document;
  const { route } = job.match;
  const { topic, clientId, username } = job.message.source;
  job.context.budget.spend(topic.length + (route.usesLogin ? clientId.length + username.length : 0));
  const takesAnything = route.formatter === "auto" || route.device !== undefined || route.table !== undefined;
  const device = (): string => {
    if (!takesAnything && !isPathTopic(topic)) throw noDevice(document);
    job.match.topicDevice ??= topicDevice(topic, job.context.devicePrefix);
    return job.match.topicDevice;
  };
  if (document instanceof Map && (isIotdbForm(document) || (!takesAnything && meansIotdbForm(document)))) {
    return { placement: formatIotdbForm(job, document, device), object: document };
  }
  if (takesAnything) return formatFlat(job, document, device);
  if (!isPathTopic(topic)) throw noDevice(document);
  if (!isScalar(document)) return formatFlat(job, document, device);
  const levels = topicLevels(topic);
  const measurement = levels.pop() ?? "";
  return formatFlat(job, document, () => deviceBelow("root", levels), measurement);
}

/** Under `json` an object that names a device has to be in IoTDB's form, and is told what it lacks for that. */
function meansIotdbForm(object: JsonObject): boolean {
  if (!object.has("device")) return false;
  if (object.has("measurements") || object.has("values")) return true;
  throw new PayloadError(`the object has a "device" but no "measurements" and "values" lists; ${USE_AUTO}`, "route");
}

function noDevice(document: Json): PayloadError {
  const what = isScalar(document) ? `is a bare value, not IoTDB's JSON,` : 'names no "device"';
  return new PayloadError(`the payload ${what} and the topic does not start with root; ${USE_AUTO}`, "route");
}
