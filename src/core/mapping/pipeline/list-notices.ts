/**
 * Finds lists that are stored by position, although each item seems to have its own name, id or time. These lists only
 * get a notice. lists.ts rejects those for which the evidence is stronger.
 */
import { quoted } from "../../model/limits.ts";
import type { NoticeDetails } from "../../model/notice.ts";
import type { Scalar } from "../formats/document.ts";
import type { Field, ListField, RecordLayout } from "./fields.ts";
import { isTime, isWord, lastWord, listPath, STATE_WORD } from "./lists.ts";

/** The last word of a key that says which thing, or which moment, an item is about. */
const LABEL_WORD =
  /^(?:id|uuid|eui|mac|b?ssid|addr|address|serial|name|alias|type|channel|ch|offset|age|ts|time|timestamp)$/;
const SAMPLES_WORD = /^(?:readings|measures|measurements|samples|history|logs?|records|backlog|buffer)$/;
const NAMES_WORD = /^(?:names|keys|tags|labels|ids|fields|columns)$/;
/** The bounds keep the work for each record small. */
const MAX_LISTS = 8;
const MAX_ITEM_FIELDS = 8;

/** The places of two fields that would label their items if they held different words or times. */
interface PossibleLabel {
  readonly places: readonly [number, number];
  readonly notice: NoticeDetails;
}

export class ListNotices {
  /** What the keys alone show. */
  readonly #certain: NoticeDetails | undefined;
  readonly #labels: PossibleLabel[] = [];

  /** `stored` are the places of the fields that become measurements. `rowsFrom` is the path to the record itself. */
  constructor(layout: RecordLayout, stored: ReadonlySet<number>, rowsFrom: readonly string[]) {
    const lists = layout.lists.filter(({ bounds }) => stored.has(bounds[0] ?? -1) && bounds[0] !== bounds.at(-1));
    for (const list of lists.slice(0, MAX_LISTS)) {
      const [first, second] = [itemOf(layout, list, 0), itemOf(layout, list, 1)];
      const notice = (sign: string, route = `rows_from=${listPath(list, rowsFrom)}`): NoticeDetails => ({
        kind: "list_by_position",
        text: `the items of ${quoted(list.path)} are stored by their position, but ${sign}`,
        remedy: `read them with ${route}, as "suggest" shows, or give the route lists=by_position if the order never changes`,
      });
      const label = [...first.keys()].find((key) => LABEL_WORD.test(lastWord(key.split(".", 1)[0] ?? "")));
      if (label !== undefined) this.#certain ??= notice(`each has its own ${quoted(label)}`);
      else if (first.has("")) {
        const isBeside = lists.some((other) => other !== list && other.bounds.length === list.bounds.length);
        if (isBeside && NAMES_WORD.test(lastWord(list.path))) {
          this.#certain ??= notice("they seem to name the items of another list", "parallel_lists=true");
        }
      } else if (second.size > 0 && !second.has("") && ![...second.keys()].some((key) => first.has(key))) {
        this.#certain ??= notice("each has other keys");
      } else if (second.size > 0 && SAMPLES_WORD.test(lastWord(list.path))) {
        this.#certain ??= notice("they seem to be samples in a row");
      } else {
        for (const [key, place] of [...first].slice(0, MAX_ITEM_FIELDS)) {
          const other = second.get(key);
          if (other === undefined || first.size < 2) continue;
          this.#labels.push({ places: [place, other], notice: notice(`${quoted(key)} seems to tell them apart`) });
        }
      }
    }
  }

  get isEmpty(): boolean {
    return !this.#certain && this.#labels.length === 0;
  }

  get dependOnValues(): boolean {
    return !this.#certain && this.#labels.length > 0;
  }

  find(scalars: readonly Scalar[]): NoticeDetails | undefined {
    if (this.#certain) return this.#certain;
    return this.#labels.find(({ places: [first, second] }) => {
      const [one, other] = [scalars[first], scalars[second]];
      return one !== other && isLabel(one) && isLabel(other);
    })?.notice;
  }
}

/** An epoch in seconds is not enough, since a counter can be as large. */
function isLabel(scalar: Scalar | undefined): boolean {
  if (typeof scalar === "number") return scalar > 1e12 && isTime(scalar);
  return isWord(scalar) && scalar !== "" && !STATE_WORD.test(String(scalar));
}

/** The places of an item's fields, by their paths within it. */
function itemOf({ fields }: RecordLayout, { path, bounds }: ListField, item: number): Map<string, number> {
  const [start = 0, end = start] = [bounds[item], bounds[item + 1]];
  const entry = (field: Field, index: number): [string, number] => [
    field.path.slice(`${path}.${item}.`.length),
    start + index,
  ];
  return new Map(fields.slice(start, end).map(entry));
}
