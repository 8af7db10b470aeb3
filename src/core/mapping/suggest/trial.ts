/** Runs samples through the real pipeline with a suggested route, and looks at what comes out. */
import { quoted } from "../../model/limits.ts";
import { splitPath, unquoteName } from "../../model/names.ts";
import type { ExplainedPoint, ExplainedRow, Explanation } from "../explain.ts";
import { unitOf } from "../pipeline/values.ts";
import type { RouteDraft } from "./draft.ts";
import { listed, wordsOf } from "./fields.ts";

/** A key whose digits are a label, so that `1.10` is not `1.1`, and the next value may have letters. */
const LABEL =
  /\b(?:id|eui|sn|serial|imei|imsi|iccid|mac|version|ver|firmware|fw|(?:fabrication|serial) (?:no|number))$/;

export interface SuggestedSeries extends ExplainedPoint {
  /** Of its last point in the newest sample, as is `value`. In ISO 8601. */
  readonly date: string;
  readonly timeFrom: ExplainedRow["timeFrom"];
  /** How many points all the samples give it. */
  readonly points: number;
}

export function seriesOf(explanations: readonly Explanation[]): SuggestedSeries[] {
  const found = new Map<string, SuggestedSeries>();
  for (const { date, timeFrom, points } of explanations.toReversed().flatMap(({ rows }) => rows)) {
    for (const point of points) {
      found.set(point.series, { ...point, date, timeFrom, points: (found.get(point.series)?.points ?? 0) + 1 });
    }
  }
  return [...found.values()];
}

/** Adds the options that the stored values call for. `quotedTexts` are the values that the samples had in quotes. */
export function suggestForValues(
  draft: RouteDraft,
  explanations: readonly Explanation[],
  quotedTexts: ReadonlySet<number>,
): void {
  const points = explanations.flatMap(({ rows }) => rows.flatMap((row) => row.points));
  const nameOf = ({ series }: ExplainedPoint): string => unquoteName(splitPath(series).at(-1) ?? "");
  for (const [name, group] of Map.groupBy(points, nameOf)) {
    if (/^\s|\s$|\*/.test(name) || draft.isGiven(`type.${name}`)) continue;
    const units = new Set(group.flatMap(({ type, value }) => (type === "TEXT" && unitOf(value)) || []));
    if (LABEL.test(wordsOf(name))) {
      const isQuotedNumber = ({ type, value }: ExplainedPoint): boolean =>
        type !== "TEXT" && quotedTexts.has(Number(value));
      if (group.some(isQuotedNumber)) draft.set(`type.${name}`, "TEXT");
    } else if (units.size === 1 && !/(?:name|label|type|model)$/i.test(name)) {
      draft.addField("strip_unit", name);
      draft.doubt("strip_unit stores a number without its unit, so the device must always send the same unit.");
    } else if (units.size > 1)
      draft.doubt(`${quoted(name)} has the units ${listed([...units])}, so it is stored as text.`);
    const marker = group.find(
      ({ value }) => /^-(?:9{3,5}(?:\.9+)?|32768|127)$/.test(value) && !/rssi|rsrp/i.test(name),
    );
    if (marker && !draft.isGiven("no_reading")) {
      draft.doubt(`${quoted(name)} is ${marker.value}. If that means no reading, add no_reading=${marker.value}.`);
    }
  }
}

/** Asks about what would be stored, but at made-up times. */
export function askAboutUntimedRows(draft: RouteDraft, explanations: readonly Explanation[]): void {
  for (const { rows } of explanations) {
    const untimed = rows.filter(({ timeFrom, model }) => timeFrom === "arrival" && model === "tree");
    const groups = Map.groupBy(
      untimed.flatMap(({ points }) => points),
      ({ series }) => series,
    );
    const [series] = [...groups].find(([, { length }]) => length > 1) ?? [];
    if (series === undefined || draft.options.has("time_step")) continue;
    const text = `Several records of one message go to ${series}, and have no time. What tells them apart?`;
    draft.ask(text, "time_step=1s", "time_field=…", "measurement={row.…}", "lists=by_position");
    return;
  }
}
