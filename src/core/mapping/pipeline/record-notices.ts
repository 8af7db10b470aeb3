/** Finds records that can be stored as they are, but whose keys suggest that they need a route. */
import { quoted } from "../../model/limits.ts";
import type { NoticeDetails } from "../../model/notice.ts";
import { type Scalar, scalarText } from "../formats/document.ts";
import { findSetting } from "../routes/patterns.ts";
import type { Route } from "../routes/route.ts";
import { type Field, type RecordLayout, TIME_KEY } from "./fields.ts";
import { ListNotices } from "./list-notices.ts";
import { isTime, itemRolesOf } from "./lists.ts";

/** These are matched against a key in lower case, without its separators. */
const OWN_TIME_KEY =
  /^(?:t0?|tst|tm|dt|at|when|date|dateandtime|epoch|unix|utc|clock|zeit|lastupdated?|(?:unix|epoch|utc|date|recv?|receive|rx|report|sample|event|source|server|device|local|collect|measure(?:ment)?|read(?:ing)?|data|upload|send|log)?(?:time|timestamp|stamp|ts)(?:utc|ms|us|ns|s|iso|in(?:milli)?seconds)?|(?:created|received|measured|recorded|reported|sampled|sent)(?:at|on)?)$/;
/** Endings that mean a point in time after any word, as in `logger_timestamp`. `cycle_time` may be a duration. */
const STAMP_KEY = /(?:timestamp|(?:unix|iso|utc|date(?:and)?)time)$/;
/** A time that is itself a reading. */
const OTHER_EVENT_KEY = /first|last|next|prev|start|end|stop|min|max|boot|reset|target|set|error|alarm|billing/;
/** The key of a time's value inside an object, as in `"timestamp":{"seconds":1760000000}`. */
const TIME_PART = /\.(?:seconds|secs?|\$date|value)$/i;
/** The last may be missing. */
const DATE_PARTS = [/^year$/, /^mon(?:th)?$/, /^day$/, /^hours?$/, /^min(?:utes?)?$/, /^sec(?:onds?)?$/];
const DEVICE_KEY =
  /^(?:id|name|mac|eui|imei|sn|serial(?:no|number)?|(?:device|dev|sensor|node|meter|station|machine|host)(?:id|name|eui|sn)?)$/;
const VALUE_KEY = /^(?:v|val|value|reading|wert|valor|valeur|(?:tag|point|sensor|item|var)value)$/;
/** A record with more fields than this is about more than one value. */
const MAX_PAIR_FIELDS = 8;
/** No epoch is smaller, which rules out most readings without any parsing. */
const MIN_EPOCH = 9e8;

type StoredField = Field & { readonly index: number };

/** A path that leads through a list: the list, and the field within its item. */
const IN_LIST = /^(.+)\.\d+\.(.+)$/s;
const withoutPositions = (path: string): string => path.replace(/\.\d+(?=\.|$)/g, "");

const plainKey = (path: string): string =>
  path
    .slice(path.lastIndexOf(".") + 1)
    .replace(/[_ -]/g, "")
    .toLowerCase();

function hasTimeKey(path: string): boolean {
  const key = plainKey(path.replace(TIME_PART, ""));
  return OWN_TIME_KEY.test(key) || (STAMP_KEY.test(key) && !OTHER_EVENT_KEY.test(key));
}

/** What to look for in the records of one layout. */
export class RecordNotices {
  /** The record's own fields that may say which device it is from. */
  readonly deviceFields: readonly StoredField[];
  readonly #times: readonly StoredField[];
  readonly #pair: { readonly names: readonly StoredField[]; readonly value: string } | undefined;
  /** The route's own `rows_from`, with a dot after each step. */
  readonly #rowsFrom: string;
  readonly #listedDevice: NoticeDetails | undefined;
  readonly #lists: ListNotices;
  readonly #dateInParts: NoticeDetails | undefined;

  /** Undefined if there is nothing to look for. `stored` are the fields that become measurements. */
  static of(route: Route, layout: RecordLayout, stored: readonly StoredField[]): RecordNotices | undefined {
    const notices = new RecordNotices(route, layout, stored);
    const hasAny = notices.deviceFields.length + notices.#times.length > 0 || notices.#pair || notices.#listedDevice;
    return hasAny || notices.#dateInParts || !notices.#lists.isEmpty ? notices : undefined;
  }

  private constructor({ records, time, values }: Route, layout: RecordLayout, stored: readonly StoredField[]) {
    // A field that the route gives a type of its own is meant as a reading.
    const untyped = stored.filter(({ path }) => !findSetting(values.types, [path])?.isOwn);
    // A list with several times is refused, but a device may have had only one sample to send.
    const isOwnTime = ({ path }: Field): boolean =>
      hasTimeKey(path) && !TIME_KEY.test(path) && !(records.listsByPosition && IN_LIST.test(path));
    this.#times = time.field || records.valueField ? [] : untyped.filter(isOwnTime).slice(0, 4);

    this.#dateInParts = time.field ? undefined : dateInParts(untyped);

    const unplaced = records.listsByPosition || records.measurement ? [] : untyped;
    const own = layout.kind === "object" ? unplaced.filter(({ path }) => !path.includes(".")) : [];
    this.deviceFields = own.filter(({ path }) => DEVICE_KEY.test(plainKey(path)));
    const roles =
      unplaced.length <= MAX_PAIR_FIELDS && itemRolesOf(new Map(own.map(({ index, path }) => [index, path])));
    const value = roles && own.find(({ index, path }) => index === roles.value && VALUE_KEY.test(plainKey(path)));
    const names = roles ? roles.names.flatMap((name) => own.filter(({ index }) => index === name)) : [];
    this.#pair = value && names.length > 0 ? { names, value: value.path } : undefined;
    const steps = records.path.map(({ name, isCapture }) => (isCapture ? `{${name}}` : name));
    this.#rowsFrom = steps.map((step) => `${step}.`).join("");
    const flattened = records.listsByPosition ? [] : untyped;
    this.#lists = new ListNotices(layout, new Set(flattened.map(({ index }) => index)), steps);
    this.#listedDevice = listedDevice(unplaced, this.#rowsFrom);
  }

  /** Whether other values in a record of this layout could cause a notice. */
  dependOnValues(isTimed: boolean, isAlone: boolean): boolean {
    if (this.#lists.dependOnValues) return true;
    return (isAlone ? this.#pair !== undefined : this.deviceFields.length > 0) || (!isTimed && this.#times.length > 0);
  }

  /** The notices for one record. `isTimed` says that it has a time already, and `isAlone` that it is the only record. */
  find(scalars: readonly Scalar[], topic: string, isTimed: boolean, isAlone: boolean): NoticeDetails[] | undefined {
    const time = isTimed ? undefined : (this.#unusedTime(scalars) ?? this.#dateInParts);
    const name = isAlone ? this.#storedName(scalars, topic) : undefined;
    // The remedy for a time reads the list too.
    const list = this.#listedDevice ?? (time ? undefined : this.#lists.find(scalars));
    if (!time && !name && !list) return undefined;
    return [time, name, list].filter((notice) => notice !== undefined);
  }

  #unusedTime(scalars: readonly Scalar[]): NoticeDetails | undefined {
    for (const { index, path } of this.#times) {
      const scalar = scalars[index] ?? null;
      if (typeof scalar === "number" && scalar < MIN_EPOCH) continue;
      const written = scalarText(scalar) ?? "";
      const isDay = written.length <= 10 && !/^\d{10}$/.test(written);
      if (isDay || !isTime(scalar)) continue;
      const [, list, key = path] = IN_LIST.exec(path) ?? [];
      const rowsFrom = list === undefined ? "" : `rows_from=${this.#rowsFrom}${withoutPositions(list)} and `;
      return {
        kind: "time_not_used",
        text: `${quoted(path)} is ${quoted(written)}, which looks like the device's own time, but the arrival time is used`,
        remedy: `give the route ${rowsFrom}time_field=${key}, or a type.${path} if it is a reading`,
      };
    }
    return undefined;
  }

  #storedName(scalars: readonly Scalar[], topic: string): NoticeDetails | undefined {
    if (!this.#pair) return undefined;
    const { names, value } = this.#pair;
    for (const { index, path } of names) {
      const name = scalars[index];
      // A name that is in the topic has series of its own already.
      if (typeof name !== "string" || topic.includes(name)) continue;
      return {
        kind: "name_as_value",
        text: `${quoted(path)} is ${quoted(name)}, which may name the value, but all names share the series ${quoted(value)}`,
        remedy: `give the route measurement={row.${path}} and value_field=${value}, or type.${path}=TEXT if it is a reading`,
      };
    }
    return undefined;
  }
}

/** For a record such as `{"year":2025,"month":10,"day":9,"hour":8,"minute":53,…}`. */
function dateInParts(fields: readonly Field[]): NoticeDetails | undefined {
  const own = fields.filter(({ path }) => !IN_LIST.test(path));
  const references = DATE_PARTS.map((part) => own.find(({ path }) => part.test(plainKey(path)))?.path);
  if (references.slice(0, -1).includes(undefined)) return undefined;
  const parts = references.flatMap((path) => (path === undefined ? [] : `{row.${path}}`));
  const pattern = ["yyyy", "M", "d", "H", "m", "s"].slice(0, parts.length).join(" ");
  return {
    kind: "time_not_used",
    text: `${quoted(references[0] ?? "")} and the fields beside it look like the device's own time, but the arrival time is used`,
    remedy: `give the route time_field=${parts.join(" ")}, time_format=${pattern} and a time_zone`,
  };
}

/** For a list such as `"meters":[{"serial":"A7","kwh":5},…]`. */
function listedDevice(fields: readonly Field[], rowsFrom: string): NoticeDetails | undefined {
  for (const { path } of fields) {
    const [, list, key] = IN_LIST.exec(path) ?? [];
    if (!list || !key || key.includes(".") || !DEVICE_KEY.test(plainKey(key))) continue;
    const options = `rows_from=${rowsFrom}${withoutPositions(list)} and a device that ends in {row.${key}}`;
    return {
      kind: "devices_mixed",
      text: `each item of ${quoted(list)} has its own ${quoted(key)}, but is stored by its position in the list`,
      remedy: `give the route ${options}, or lists=by_position if the order never changes`,
    };
  }
  return undefined;
}

/** A record of a message that has several, with the field that may name its device. */
export interface DeviceRecord {
  readonly target: string;
  readonly key: string;
  readonly id: string;
  readonly isTimed: boolean;
}

/** Says so if records with different ids go to one device. */
export function mixedDevices(records: readonly DeviceRecord[]): NoticeDetails | undefined {
  // Samples in a row often have an id that only counts or labels them.
  const named = records.filter(
    ({ key, id, isTimed }) => !isTimed || !/^id$/i.test(key) || !/^[\da-f-]{32,}$|^\d+$/i.test(id),
  );
  for (const [first, ...rest] of Map.groupBy(named, ({ target, key }) => `${key}\n${target}`).values()) {
    const other = rest.find(({ id }) => id !== first?.id);
    if (!first || !other) continue;
    return {
      kind: "devices_mixed",
      text: `records whose ${quoted(first.key)} is ${quoted(first.id)} and ${quoted(other.id)} are stored in the same series`,
      remedy: `give the route a device or a tag with {row.${first.key}}, or type.${first.key}=TEXT if it is a reading`,
    };
  }
  return undefined;
}
