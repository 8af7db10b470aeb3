/** Finds the fields that hold a record's name, value and quality, and those that say which device it is from. */
import { scalarText } from "../formats/document.ts";
import { STATE_WORD } from "../pipeline/lists.ts";
import { isInEveryRecord, isNumeric, type SampleField, type SampleRecord } from "./fields.ts";
import { findTime, type TimeChoice, timePatterns } from "./time.ts";

/** These are matched against the words of a key. */
const VALUE =
  /^(?:(?:\w+ )?(?:value|val)|v|vs|vb|pv|reading|result|wert|valor|valeur|(?:tag|point|sensor|item|var)value)$/;
const TYPED_VALUE = /^(?:int|integer|long|float|double|number|numeric|bool|boolean|string|str|text) value$/;
const MEASURED_THING =
  "tag|metric|point|variable|var|param|parameter|property|measurement|measurand|signal|item|field|resource|symbol";
/** The best first. */
const NAMES = [
  new RegExp(`^(?:(?:${MEASURED_THING}|display|browse|data ?point) ?name|${MEASURED_THING}|quantity|obis(?: code)?)$`),
  /^(?:n|k|name|key|label|alias|type name|(?:value|sensor|data|measurement|reading) ?type)$/,
  new RegExp(`^(?:id|identifier|ref|code|path|type|(?:${MEASURED_THING}|node|data ?point) ?(?:id|key|code|path))$`),
  /^(?:(?:sensor|channel|register)(?: ?(?:id|name|no))?|ch|no|nr|reg|address|addr|pin|port|topic|description)$/,
];
const DEVICE_THING = "device|dev|node|meter|machine|station|asset|equipment|host|thing|logger|slave|plc|inverter";
/** The best first. */
const DEVICES = [
  new RegExp(`^(?:(?:${DEVICE_THING}|sensor) ?(?:id|sn|eui|uid|serial|no|number)|(?:\\w+ )*writer id|eui|imei)$`),
  /^(?:serial(?: ?(?:no|number))?|sn|mac(?: ?(?:address|addr))?)$/,
  new RegExp(`^(?:${DEVICE_THING}|sensor) ?name$`),
  /^(?:device|dev|node|machine|station|asset|equipment|host|thing|logger|sensor|(?:client|gateway|gw|publisher) ?id)$/,
];
/** Tells the records of one list apart, without being the name of a device. */
const PART =
  /^(?:(?:\w+ )*id|\w* ?name|slave|phase|line|zone|room|location|site|group|slot|index|idx|axis|tariff|instance)$/;
const COUNTER =
  /^(?:(?:msg|message|request|req|packet|event|record|row|transaction|trace|session|correlation|deduplication) ?id|uuid)$/;
const QUALITY = /^(?:q|qc|qual|quality(?: code)?|(?:is )?(?:good|valid)|status(?: ?code)?)$/;
/** Says something about a value, and is no reading of its own. */
const DETAIL =
  /^(?:u|units?|uom|einheit|(?:data ?|value ?)?type|dt|seq(?:uence)?(?: \w+)?|index|idx|err(?:or)?(?: code)?|(?:\w+ )?(?:id|picoseconds))$/;
const DATA_TYPE =
  /^(?:u?int(?:eger)?|float|double|real|bool(?:ean)?|string|text|number|numeric|long|short|d?word)\d*$/i;
const STATE =
  /\b(?:state|status|mode|note|comment|text|msg|message|alarm|event|level|result|step|batch|lot|order|recipe|product|shift|operator|dir|direction|door|window|contact|pir|motion|occupancy|weather|colou?r|zustand|v|val|value)$/;
const UUID = /^[\da-f]{8}(?:-?[\da-f]{4}){3}-?[\da-f]{12}$/i;

export interface FieldRoles {
  readonly time: TimeChoice | undefined;
  /** The record's one value. There are several fields if its key depends on its type. */
  readonly values: readonly SampleField[];
  readonly name: SampleField | undefined;
  readonly quality: SampleField | undefined;
  /** The fields, other than the name, that tell the records of one message apart. */
  readonly parts: readonly SampleField[];
}

const rankIn = (patterns: readonly RegExp[], { words }: SampleField): number =>
  patterns.findIndex((pattern) => pattern.test(words));
const isWords = ({ texts }: SampleField): boolean => texts.some((text) => !isNumeric(text));
const isOwn = ({ depth, path }: SampleField): boolean => depth === 0 && !path.includes(".");

const isState = ({ words, texts }: SampleField): boolean =>
  STATE.test(words) || texts.some((text) => STATE_WORD.test(text) || /^[+-]?\d/.test(text));

/** Whether its values could be levels of a path: short, and neither fractions, booleans nor times. */
function canName({ reference, texts, values }: SampleField): boolean {
  const isName = (text: string): boolean => text.length <= 200 && !/^-?\d+\.\d+$|[\r\n]/.test(text);
  if (!reference || !texts.every(isName) || values.some((value) => typeof value === "boolean")) return false;
  return isNumeric(texts[0] ?? "") || !/\d:\d\d/.test(texts[0] ?? "") || !timePatterns(texts);
}

export const isDetail = (field: SampleField): boolean => DETAIL.test(field.words) || rankIn(NAMES, field) >= 0;

/** `isList` says that one message can have several of the records. */
export function rolesOf(
  records: readonly SampleRecord[],
  fields: readonly SampleField[],
  isList: boolean,
  timeField?: string,
): FieldRoles {
  const time = findTime(fields, isList, timeField);
  const rest = fields.filter((field) => !time?.fields.includes(field) && !time?.alternatives.includes(field.path));
  const quality = rest.find((field) => field.depth === 0 && isQuality(field));
  const own = rest.filter((field) => field.depth === 0 && field !== quality);
  const values = findValues(own, isList);
  const hasValue = records.map((_, index) => values.length === 0 || values.some((v) => v.values[index] !== undefined));
  const usable = rest.filter(
    (field) =>
      field !== quality &&
      !values.includes(field) &&
      canName(field) &&
      field.values.every((value, index) => value !== undefined || !hasValue[index]),
  );
  const unexplained = own.filter((field) => !values.includes(field) && rankIn(DEVICES, field) < 0);
  const name = values.length > 0 ? findName(usable, unexplained, isList) : undefined;
  const others = usable.filter((field) => field !== name && !field.reference?.startsWith("{payload."));
  const parts = isList || name ? findParts(records, others, name, time) : [];
  // Without a name and a value, `s` could as well be a switch.
  const success =
    name &&
    own.find(
      ({ words, texts }) => /^s(?:uccess)?$/.test(words) && texts.every((text) => /^(?:true|false)$/.test(text)),
    );
  return { time, values, name, quality: quality ?? success, parts };
}

function isQuality({ path, words, texts }: SampleField): boolean {
  // A status may be a reading of its own, such as "Bad setting". OPC UA may put its word inside an object.
  if (words === "status" || /(?:^|\.)status(?:code)?\.symbol$/i.test(path)) {
    return texts.every((text) => /^(?:good|bad|uncertain)\S*$/i.test(text));
  }
  if (!QUALITY.test(words)) return false;
  if (texts.every((text) => /^(?:good|bad|uncertain)/i.test(text))) return true;
  // `q` may be a flow or reactive power.
  return texts.every((text) => /^(?:true|false|ok)$/i.test(text) || /^\d+$/.test(text));
}

function findValues(own: readonly SampleField[], isList: boolean): SampleField[] {
  const named = own.filter(({ words, path, reference }) => {
    // OPC UA puts the value in an object, beside its type or its time.
    const isNested = /^value\.(?:value|body)(?:\.body)?$/i.test(path);
    return reference && (isNested || (VALUE.test(words) && !path.includes(".")));
  });
  const typed = named.filter(({ words }) => TYPED_VALUE.test(words));
  const plain = named.filter(({ words }) => !words.includes(" "));
  if (plain.length > 0) return plain.slice(0, 1);
  if (typed.length > 0 || named.length === 1) return typed.length > 0 ? typed : named;
  // With only two fields, it is enough that one of them says that it is the name.
  const [first, second, third] = own.filter((field) => !/^(?:u|units?|uom)$/.test(field.words));
  const name = [first, second].find((field) => field && rankIn(NAMES, field) === 0 && isWords(field));
  const value = name === first ? second : first;
  return isList && name && value?.reference && isOwn(value) && !third ? [value] : [];
}

function findName(
  usable: readonly SampleField[],
  unexplained: readonly SampleField[],
  isList: boolean,
): SampleField | undefined {
  const isDataType = ({ texts }: SampleField): boolean => texts.every((text) => DATA_TYPE.test(text));
  const candidates = usable.filter((field) => isOwn(field) && !isDataType(field) && (isList || !isMessageId(field)));
  // A word is more likely to be a name than a number is, and a UUID more often labels the reading than the sensor.
  const isLabel = (field: SampleField): boolean => !isWords(field) || field.texts.every((text) => UUID.test(text));
  const score = (field: SampleField): number => rankIn(NAMES, field) + (isLabel(field) ? NAMES.length : 0);
  const [best] = candidates.filter((field) => rankIn(NAMES, field) >= 0).sort((a, b) => score(a) - score(b));
  if (best) return isList || isWords(best) || rankIn(NAMES, best) !== 1 ? best : undefined;
  // Beside a field that says that it is the value, a word under any other key is most likely its name.
  const isWord = (field: SampleField): boolean => isWords(field) && !isDetail(field) && !isState(field);
  const words = candidates.filter((field) => unexplained.includes(field) && isWord(field));
  const [word] = words.sort((a, b) => b.texts.length - a.texts.length);
  if (word && (isList || unexplained.length === 1)) return word;
  // A message that has only one sensor's samples names it once, beside the list.
  const isOuterName = (field: SampleField): boolean =>
    !!field.reference?.startsWith("{payload.") &&
    field.depth > 0 &&
    [0, 1].includes(rankIn(NAMES, field)) &&
    isWords(field);
  return isList && unexplained.length === 0 ? usable.find(isOuterName) : undefined;
}

/** Whether a field may count or label messages. As a device, it would give each message series of its own. */
export function isMessageId({ words, texts, values }: SampleField): boolean {
  if (COUNTER.test(words)) return true;
  const repeats = texts.length < values.filter((value) => value !== undefined).length;
  const isCount = (text: string): boolean => /^(?:0|[1-9]\d{0,4}|1\d{9}|1\d{12})$/.test(text);
  return words === "id" && !repeats && texts.every((text) => UUID.test(text) || isCount(text));
}

function findParts(
  records: readonly SampleRecord[],
  usable: readonly SampleField[],
  name: SampleField | undefined,
  time: TimeChoice | undefined,
): SampleField[] {
  const chosen: SampleField[] = [];
  const countBy = (fields: readonly (SampleField | undefined)[], withTime: boolean): number => {
    const labels = records.map(({ keys, sample }, index) => {
      const values = fields.map((field) => scalarText(field?.values[index]));
      return JSON.stringify([keys, values, withTime && [sample, time?.texts[index]]]);
    });
    return new Set(labels).size;
  };
  const tellsApart = (field: SampleField, withTime: boolean): boolean =>
    countBy([name, ...chosen, field], withTime) > countBy([name, ...chosen], withTime);
  const isAmbiguous = (): boolean => countBy([name, ...chosen], true) < records.length;
  const rank = (field: SampleField): number =>
    rankIn(DEVICES, field) >= 0 ? 0 : rankIn(NAMES, field) >= 0 || PART.test(field.words) ? 1 : 2;
  const order = (field: SampleField): number => -10 * field.depth + 2 * rank(field) + (isWords(field) ? 0 : 1);
  for (const field of usable.toSorted((a, b) => order(a) - order(b))) {
    if (rank(field) === 2 || COUNTER.test(field.words) || field.texts.every((text) => DATA_TYPE.test(text))) continue;
    const isFirstAtDepth = !chosen.some(({ depth, path }) => depth === field.depth && !path.includes("."));
    // A number that differs in each record, while the time does too, only counts the records.
    const countsRecords = /^(?:id|index|idx|no|nr)$/.test(field.words) && isMessageId({ ...field, words: "id" });
    const labelsReading = name !== undefined && field.texts.every((text) => UUID.test(text));
    if (countsRecords && (time?.fields[0]?.depth === 0 || labelsReading) && !isAmbiguous()) continue;
    // One sample may show only one sensor of several, so a field that names one is used even if it never changes.
    const namesSensor =
      rank(field) === 0 || (!field.path.includes(".") && (isWords(field) || (!name && field.depth === 0)));
    const isUnproven = !name || field.depth > 0 || rank(field) === 0 || countBy([name], false) === 1;
    if (tellsApart(field, false) || (isFirstAtDepth && namesSensor && isUnproven)) chosen.push(field);
  }
  const label = name || chosen.length > 0 ? undefined : findLabel(records, usable);
  if (label) return [label];
  // Any other text will do, if the records would otherwise overwrite each other.
  const isText = ({ path, texts }: SampleField): boolean =>
    /^(?:tags|labels)\./.test(path) || texts.every((text) => /\p{L}/u.test(text));
  const spare = usable.filter((field) => rank(field) === 2 && isText(field)).slice(0, 20);
  const before = chosen.length;
  for (const field of spare)
    if (chosen.length < before + 2 && isAmbiguous() && tellsApart(field, true)) chosen.push(field);
  if (isAmbiguous()) chosen.length = before;
  return chosen.sort((a, b) => b.depth - a.depth);
}

/**
 * A word that differs in each record of a message names their readings, if it comes before them or there is only one.
 * A state looks the same, and is told apart by its key or its words.
 */
function findLabel(records: readonly SampleRecord[], usable: readonly SampleField[]): SampleField | undefined {
  const own = records.filter(({ sample }) => sample === records[0]?.sample);
  const first = own[0]?.node instanceof Map ? [...own[0].node] : [];
  const keys = first.flatMap(([key, node]) => (timePatterns([scalarText(node) ?? ""]) ? [] : key));
  const places = keys.length === 2 ? keys : keys.slice(0, 1);
  const field = usable.find((one) => one.depth === 0 && places.includes(one.path) && isWords(one));
  if (!field || own.length < 2 || keys.length < 2 || isState(field) || COUNTER.test(field.words)) return undefined;
  const texts = field.values.slice(0, own.length).map((value) => scalarText(value) ?? "");
  const isName = (text: string): boolean => !isNumeric(text) && !UUID.test(text);
  return new Set(texts).size === own.length && texts.every(isName) ? field : undefined;
}

/** The fields that may say which device a whole message is from, the likeliest first. */
export function deviceCandidates(fields: readonly SampleField[]): SampleField[] {
  const rank = (field: SampleField): number => {
    if (/^(?:device|dev|meter|node|sensor|source)[._](?:id|name)$/i.test(field.path)) return 0;
    const index = rankIn(DEVICES, field);
    // Inside another object, a bare `sensor` or `device` more often gives a kind than a name.
    const isNested = /^(?!(?:tags|labels|head\w*|meta\w*)\.).*\./i.test(field.path) && !field.words.endsWith("id");
    if (index === DEVICES.length - 1 && (!isWords(field) || isNested)) return -1;
    return index < 0 && field.path.toLowerCase() === "id" ? (isMessageId(field) ? DEVICES.length : 0.5) : index;
  };
  const order = (field: SampleField): number => rank(field) + 2 * field.path.split(".").length;
  // If several objects each have such a field, it names a part of the device.
  const isOfWhole = ({ path, words }: SampleField): boolean => {
    const levels = path.split(".").length;
    const isAlike = (other: SampleField): boolean => other.words === words && other.path.split(".").length === levels;
    return levels === 1 || (levels === 2 && (words === "id" || fields.filter(isAlike).length === 1));
  };
  return fields
    .filter((field) => rank(field) >= 0 && isOfWhole(field) && canName(field) && isInEveryRecord(field))
    .sort((a, b) => order(a) - order(b));
}
