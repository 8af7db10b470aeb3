/** Writes the options that read sample documents: where their records are, and what each field is for. */
import { quoted } from "../../model/limits.ts";
import { type DocumentObject, isScalar, scalarText } from "../formats/document.ts";
import { splitLevels } from "../routes/template.ts";
import type { RouteDraft } from "./draft.ts";
import { eachField, fieldsOf, isNumeric, listed, type SampleField, type SampleRecord } from "./fields.ts";
import { findRecords, isReceptionList, pathText, type RecordSet, STEP_KEY } from "./records.ts";
import { deviceCandidates, type FieldRoles, isDetail, isMessageId, rolesOf } from "./roles.ts";
import { explainNoTime, isEpoch, suggestTimeField, suggestTimeFormat, timePatterns } from "./time.ts";

/** Where a network server puts what a device's decoder has made of its bytes. */
const DECODED = /^(?:(?:\w+\.)?(?:decoded(?:_?payload|\.payload)?|payload_fields)|object)(?=\.)/i;
/** Holds a record's readings, and needs no place in their names. */
const WRAPPER = /^(?:values|fields|properties|data|d|readings|metrics|measurements|payload|telemetry|params)$/i;

export interface SampleFacts {
  /** For each sample. */
  readonly topics: readonly string[];
  readonly arrivals: readonly (number | undefined)[];
  readonly localZone: string;
  /** The user's own `columns`. */
  readonly columns: readonly (string | undefined)[] | undefined;
}

export function suggestForDocuments(draft: RouteDraft, documents: readonly SampleRecord[], facts: SampleFacts): void {
  const rowsFrom = draft.options.get("rows_from");
  const given = rowsFrom === undefined ? undefined : splitLevels(rowsFrom);
  const captureIn = (level: string): string | undefined => /^\{(.+)\}$/.exec(level)?.[1];
  const steps = given?.map((level) => (captureIn(level) ? undefined : level));
  const found = findRecords(documents, draft.isGiven("lists") ? (steps ?? []) : steps);
  const set = found.columns && facts.columns ? withNames(found, facts.columns) : found;
  // A field that the user has given a type is a reading, and has no other role.
  const fields = fieldsOf(set.records).map((field) =>
    draft.isGiven(`type.${field.path}`) && field.texts.every(isEpoch) ? { ...field, reference: undefined } : field,
  );
  const roles = withParallelRoles(
    set,
    fields,
    rolesOf(set.records, fields, set.isList, draft.options.get("time_field")),
  );
  const captures = given?.flatMap((level) => captureIn(level) ?? []) ?? captureNames(set, roles);

  suggestRecords(draft, set, captures, fields);
  const nameCapture = suggestCaptures(draft, set, captures, roles);
  for (const part of roles.parts) draft.deviceLevels.push(part.reference as string);
  if (roles.parts.length > 0 && !draft.isGiven("device")) {
    draft.doubt(`Each value of ${listed(roles.parts.map(({ path }) => path))} gets series of its own.`);
  }
  const used = [...roles.parts, ...(roles.time?.fields ?? []), ...(roles.name ? [roles.name] : [])];
  const unused = (): SampleField[] => fields.filter((field) => !used.includes(field));
  used.push(...suggestDevice(draft, set, unused(), roles, facts));
  const name = roles.name?.reference ?? nameCapture;
  if (roles.quality && (name || set.isList) && suggestQuality(draft, roles.quality, roles)) used.push(roles.quality);
  const stored = name ? suggestValue(draft, name, unused(), roles) : suggestFields(draft, set, unused());
  suggestTime(draft, set, fields, roles, facts);

  const left = unused().filter((field) => !stored.includes(field));
  const leftOut = [...new Set([...left.map(({ path }) => path), ...listsAround(set)])];
  if (leftOut.length > 0) draft.doubt(`Not stored: ${listed(leftOut)}.`);
}

function withNames(set: RecordSet, columns: readonly (string | undefined)[]): RecordSet {
  const records = set.records.map((record) => {
    const items = isScalar(record.node) ? [] : [...record.node.values()];
    const named = columns.flatMap((name, index) => (name === undefined ? [] : [[name, items[index] ?? null] as const]));
    return { ...record, node: new Map(named) };
  });
  return { ...set, records };
}

/** In `{"names":[…],"values":[…]}`, the keys are plurals that say nothing of a single record. */
function withParallelRoles({ parallel, records }: RecordSet, fields: SampleField[], roles: FieldRoles): FieldRoles {
  if (!parallel || !records[0]) return roles;
  const own = fields.filter(({ depth }) => depth === 0);
  const values = own.filter(({ words }) => /^(?:values?|vals|data|readings)$/.test(words)).slice(0, 1);
  const name = own.find(({ path }) => path === parallel.path);
  if (parallel.holds === "times" || !name?.reference || values.length === 0) return roles;
  return { ...roles, name, values, parts: roles.parts.filter((part) => part !== name && part !== values[0]) };
}

const holdsOneValue = ({ records }: RecordSet, { values, name }: FieldRoles): boolean =>
  !name && (values.length > 0 || records.every(({ node }) => isScalar(node)));

function captureNames(set: RecordSet, roles: FieldRoles): string[] {
  const kinds = set.path.flatMap((step) => ("each" in step ? step.each : []));
  const nameAt = holdsOneValue(set, roles) ? kinds.lastIndexOf("name") : -1;
  const names = kinds.map((kind, index) => (kind === "time" ? "at" : index === nameAt ? "name" : "key"));
  return names.map((name, index) => (names.indexOf(name) === index ? name : `${name}${index + 1}`));
}

function suggestRecords(draft: RouteDraft, set: RecordSet, captures: string[], fields: readonly SampleField[]): void {
  const { path, columns, parallel, waveforms, alternatives = [] } = set;
  const rowsFrom = pathText(path, captures);
  if (rowsFrom) draft.set("rows_from", rowsFrom);
  if (alternatives.length > 0) {
    const text = `There are also records in ${listed(alternatives)}, but a route reads only one list. Which is to be stored?`;
    draft.ask(text, ...[rowsFrom, ...alternatives.slice(0, 3)].map((place) => `rows_from=${place}`));
  }
  if (columns) draft.set("columns", columns.option);
  if (columns && !draft.isGiven("columns")) {
    const fromHeader = `The columns are named after ${quoted(columns.header ?? "")}. Their order must never change.`;
    draft.doubt(columns.header ? fromHeader : "The payload does not name its columns. Give them names of your own.");
  }
  if (parallel) draft.set("parallel_lists", "true");
  for (const other of parallel?.others ?? []) draft.addField("exclude", other);
  if (parallel?.others.length) draft.doubt(`Not stored, as their length is another: ${listed(parallel.others)}.`);
  if (waveforms && !draft.isGiven("lists")) suggestWaveforms(draft, rowsFrom, waveforms, fields);
}

function suggestWaveforms(
  draft: RouteDraft,
  rowsFrom: string,
  paths: readonly string[],
  fields: readonly SampleField[],
): void {
  const field = fields.find(({ words, texts }) => STEP_KEY.test(words) && Number(texts[0]) > 0);
  const amount = Number(field?.texts[0]);
  const isRate = /\b(?:fs|rate|freq\w*|hz)\b/.test(field?.words ?? "");
  const unit = STEP_KEY.exec(field?.words ?? "")?.[1]?.replace("sec", "s");
  const steps = isRate
    ? [`${Number((1000 / amount).toFixed(6))}ms`]
    : (unit ? [unit] : ["ms", "s"]).map((name) => `${field ? amount : 10}${name}`);
  if (field && unit && field.texts.length === 1) {
    draft.set("time_step", steps[0] as string);
    draft.doubt(
      `time_step is from ${quoted(field.path)}, and must never change. The time is that of the first sample.`,
    );
  } else {
    const text = `Is ${listed(paths)} a list of samples in a row, and how far apart? Or is each position a sensor?`;
    draft.ask(text, ...steps.map((step) => `time_step=${step}`), "lists=by_position");
  }
  if (!draft.options.has("time_step")) return;
  const [path = "", second] = paths;
  if (second === undefined) {
    draft.set("rows_from", rowsFrom ? `${rowsFrom}.${path}` : path);
    draft.set("measurement", path);
  } else {
    draft.set("parallel_lists", "true");
    draft.set("include", paths.join(","));
  }
}

/** Captured keys become levels of the device. Returns the capture that names the value, if there is one. */
function suggestCaptures(draft: RouteDraft, set: RecordSet, captures: string[], roles: FieldRoles): string | undefined {
  const kinds = set.path.flatMap((step) => ("each" in step ? step.each : []));
  const names = captures.filter((_, index) => kinds[index] === "name").map((name) => `{${name}}`);
  const measurement = holdsOneValue(set, roles) ? names.pop() : undefined;
  draft.deviceLevels.push(...names);
  if (kinds.includes("time")) draft.set("time_field", `{${captures[kinds.lastIndexOf("time")]}}`);
  const keys = [...new Set(set.records.map((record) => record.keys[kinds.indexOf("name")] ?? ""))];
  if (kinds.includes("name") && keys.length === 1) {
    draft.doubt(`The key ${listed(keys)} is taken as a name that can differ between messages.`);
  }
  return measurement;
}

/** Returns the field that says which device the message is from, unless the topic says so too. */
function suggestDevice(
  draft: RouteDraft,
  { records, path }: RecordSet,
  fields: readonly SampleField[],
  { values, parts }: FieldRoles,
  { topics }: SampleFacts,
): SampleField[] {
  if (draft.isGiven("device", "table")) return [];
  const top = Math.max(0, ...records.slice(0, 1).map(({ outers }) => outers.length));
  // Under `decode_field`, both the envelope and the document are at the top.
  const isAtTop = ({ depth }: SampleField): boolean => depth === top || path.length === 0;
  if (deviceCandidates(parts.filter(isAtTop)).length > 0) return [];
  const candidates = deviceCandidates(fields.filter((field) => isAtTop(field) && !values.includes(field)));
  const isInTopic = (field: SampleField): boolean =>
    records.every(({ sample }, index) => {
      const text = scalarText(field.values[index])?.toLowerCase() ?? "";
      const topic = topics[sample]?.toLowerCase() ?? "";
      return text.length > 3 ? topic.includes(text) : topic.split("/").includes(text);
    });
  const [best] = candidates;
  if (!best || candidates.some(isInTopic) || parts.some(({ path }) => path === best.path)) return [];
  const holds = `${quoted(best.path)}, which is ${quoted(best.texts[0] ?? "")},`;
  // Records of one message repeat the fields around them, which says nothing about other messages.
  const once = best.values.filter((_, index) => records[index]?.sample !== records[index - 1]?.sample);
  if (isMessageId({ ...best, values: once })) {
    const remedy = `If it tells devices apart, add a device that ends in ${best.reference}.`;
    draft.doubt(`${holds} may only count the messages, so it is not taken as the device. ${remedy}`);
    return [];
  }
  draft.deviceLevels.unshift((best.reference as string).replace("{row.", "{payload."));
  draft.doubt(`${holds} is taken as the device. Each of its values gets series of its own.`);
  return [best];
}

/** The value that means good for a sender that writes a bad quality like this. */
function goodBeside(text: string): string | undefined {
  if (text === "false") return "true";
  if (/^(?:bad|uncertain)/i.test(text)) return "Good";
  // OPC UA sets one of the two highest of 32 bits.
  return Number(text) >= 2 ** 30 && Number(text) < 2 ** 32 ? "0" : undefined;
}

/** Returns whether `keep_if` uses the field. */
function suggestQuality(draft: RouteDraft, quality: SampleField, { values }: FieldRoles): boolean {
  const { path, texts, words } = quality;
  const option = `keep_if.${path}`;
  if (draft.isGiven(option)) return true;
  if (!quality.reference || (values.length === 0 && words === "q" && isNumeric(texts[0] ?? ""))) return false;
  // 192 is "good" in classic OPC. A 0 is "bad" there, but "good" in OPC UA.
  const good = texts.filter((text) => /^(?:true|good.*|ok|192)$/i.test(text));
  const usual = texts.map(goodBeside).find(Boolean);
  if (good.length === 0 && !usual) {
    const remedy = `To store only good readings, add ${option} with the value that means good.`;
    draft.doubt(`${quoted(path)} may be a quality, but ${listed(texts)} can mean good or bad. ${remedy}`);
    return false;
  }
  // Some senders leave the quality out when it is good.
  const kept = [...(good.length > 0 ? good : [usual as string]), "null"];
  draft.set(option, kept.map((text) => (text.includes(",") ? `"${text}"` : text)).join(","));
  draft.doubt(`${quoted(path)} is taken as the quality. A record with any other value there is left out, and counted.`);
  return true;
}

/** For records that are a name and a value. Returns the fields that are stored. */
function suggestValue(draft: RouteDraft, name: string, fields: SampleField[], roles: FieldRoles): SampleField[] {
  const { values, quality, time } = roles;
  const own = fields.filter(({ depth }) => depth === 0);
  draft.set("measurement", name);
  const times = new Set(time?.texts).size;
  if (roles.name && times > 1 && times === roles.name.texts.length && isMessageId(roles.name)) {
    const remedy = "If it only counts the records, give measurement a fixed name.";
    draft.doubt(`Each value of ${quoted(roles.name.path)} gets a series of its own. ${remedy}`);
  }
  const isReading = (field: SampleField): boolean =>
    field === quality
      ? field.texts.length > 1
      : !values.includes(field) &&
        !isDetail(field) &&
        !time?.alternatives.includes(field.path) &&
        field.texts.every(isNumeric);
  const [first] = values;
  // With further numbers in a record, its name is put before each of its fields, so that none is lost.
  if (!first || (own.some(isReading) && !draft.isGiven("value_field"))) return own;
  const isTyped = first.words.includes(" ") && /^(?:int|long|float|double|num|bool|str|text)/.test(first.words);
  draft.set("value_field", isTyped ? `*${first.path.slice(-"value".length)}` : first.path);
  return [...values];
}

/** For records whose keys are the names. Returns the fields that are stored. */
function suggestFields(draft: RouteDraft, set: RecordSet, fields: readonly SampleField[]): SampleField[] {
  const own = fields.filter(({ depth }) => depth === 0);
  if (set.waveforms && draft.options.has("time_step")) return [];
  const objects = set.records.flatMap(({ node }) => (node instanceof Map ? [node] : []));
  const wrapper = own.map(({ path }) => DECODED.exec(path)?.[0]).find(Boolean) ?? onlyWrapper(objects, own);
  if (wrapper !== undefined) draft.set("values_from", wrapper);
  const inside = draft.options.get("values_from");
  const isStored = (path: string): boolean => inside === undefined || path.startsWith(`${inside}.`);
  const lists = new Set<string>();
  for (const object of objects) {
    eachField(object, (path, _, node) => {
      if (!Array.isArray(node) || node.length === 0 || !isStored(path)) return;
      if (!isReceptionList(node)) return void lists.add(path);
      draft.addField("exclude", path);
      draft.doubt(`Not stored: ${quoted(path)}, which lists the radio gateways that heard the message.`);
    });
  }
  if (lists.size > 0 && !draft.isGiven("lists")) {
    const rule = "That is right only if a position always stands for the same thing, and not for a time";
    draft.doubt(`Each position in ${listed([...lists])} gets series of its own. ${rule}.`);
  }
  return own.filter(({ path }) => isStored(path));
}

/** The one object that holds all that is stored. */
function onlyWrapper(objects: readonly DocumentObject[], stored: readonly SampleField[]): string | undefined {
  const key = stored[0]?.path.split(".")[0] ?? "";
  const holdsAll = (object: DocumentObject): boolean =>
    [...object].every(([other, child]) => (other === key ? child instanceof Map : isScalar(child)));
  const isWrapper = WRAPPER.test(key) && stored.every(({ path }) => path.startsWith(`${key}.`));
  return isWrapper && objects.every(holdsAll) ? key : undefined;
}

function suggestTime(
  draft: RouteDraft,
  { path, records }: RecordSet,
  fields: readonly SampleField[],
  { time }: FieldRoles,
  { arrivals, localZone }: SampleFacts,
): void {
  const evidence = { localZone, arrivals: records.map(({ sample }) => arrivals[sample]) };
  const capture = path.filter((step) => "each" in step).findLastIndex(({ each }) => each === "time");
  if (capture >= 0) {
    const texts = records.map(({ keys }) => keys[capture] ?? "");
    suggestTimeFormat(draft, { texts, patterns: timePatterns(texts) ?? [] }, evidence);
  } else if (time) {
    suggestTimeField(draft, time, fields);
    suggestTimeFormat(draft, time, evidence);
  } else explainNoTime(draft, fields);
}

/** The lists in the objects around the records. */
function listsAround({ records, columns }: RecordSet): string[] {
  const paths: string[] = [];
  for (const outer of records[0]?.outers ?? []) {
    eachField(outer, (path, _, node) => {
      if (Array.isArray(node) && node.length > 0 && path !== columns?.header) paths.push(path);
    });
  }
  return paths;
}
