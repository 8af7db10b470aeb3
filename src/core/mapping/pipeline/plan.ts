/** What a route does with the records of one layout. It is worked out once, which keeps the work for each small. */
import { VALUE_COST } from "../../model/budget.ts";
import { detached } from "../../model/shapes.ts";
import { TwoKeyMap } from "../../util/two-key-map.ts";
import type { Route } from "../routes/route.ts";
import { BARE_NAME, type Field, type LayoutToken, RecordLayout, TIME_KEY } from "./fields.ts";
import { type ItemRoles, itemRolesOf, type ListCheck, listChecks } from "./lists.ts";
import { isIncluded, type OfferedColumn, placeColumns, type RowColumns, type RowTarget } from "./placement.ts";
import { RecordNotices } from "./record-notices.ts";

/** Roughly the bytes that the plans of all routes may hold before they are all dropped. */
const MAX_WEIGHT = 8 * 2 ** 20;
const ENTRY_BYTES = 300;
const SHAPE_ENTRY_BYTES = 32;

/** Counts one more entry, with so many characters, towards the cache's bound. */
type AddWeight = (characters?: number) => void;

/** A field that may be stored, with the part of its name that follows the record's `measurement`. */
interface Reading extends Field {
  readonly index: number;
  readonly suffix: Field;
}

export class RecordPlan {
  readonly layout: RecordLayout;
  /** What one record costs of its message's budget. */
  readonly characters: number;
  readonly readings: readonly Reading[];
  /** The fields whose keys usually hold a time. */
  readonly timeFields: readonly { readonly index: number; readonly path: string }[];
  readonly listChecks: readonly ListCheck[];
  /** The record's own fields that may be a name and a value, if it is stored in a way that would mix them. */
  readonly pair: (ItemRoles & { readonly keys: ReadonlyMap<number, string> }) | undefined;
  /** A key that is an epoch or a date, if one of the readings is inside such a key. */
  readonly timeAsKey: string | undefined;
  readonly notices: RecordNotices | undefined;
  readonly selection: Selection;

  constructor(route: Route, layout: RecordLayout, addWeight: AddWeight) {
    const { records, time, values } = route;
    this.layout = layout;
    this.characters = layout.fields.reduce((sum, { name }) => sum + name.length, VALUE_COST * layout.lists.length);
    this.readings = readingsOf(route, layout);
    this.selection = new Selection(route, addWeight, this.readings);
    const isTimeField = ({ path }: Field): boolean => TIME_KEY.test(path) && !records.valueField?.match(path);
    this.timeFields = time.field
      ? []
      : layout.fields.flatMap((field, index) => (isTimeField(field) ? { ...field, index } : []));

    const stored = this.readings.filter(({ path }) => records.measurement || isIncluded(values, [path]));
    const checked = records.listsByPosition ? [] : stored;
    const rowsFrom = records.path.map(({ name, isCapture }) => (isCapture ? `{${name}}` : name));
    this.listChecks = listChecks(layout, new Set(checked.map(({ index }) => index)), rowsFrom);
    const keys = new Map(checked.map(({ index, path }) => [index, path]));
    const roles = layout.kind === "object" && !records.measurement ? itemRolesOf(keys) : undefined;
    this.pair = roles?.names.length ? { ...roles, keys } : undefined;
    this.timeAsKey = stored.map(({ path }) => TIME_AS_KEY.exec(path)?.[1]).find(Boolean);
    this.notices = RecordNotices.of(route, layout, stored);
  }
}

/** The readings that a record stores. Its values may rule out some, such as the field that turns out to be its time. */
export class Selection {
  readonly #route: Route;
  readonly #addWeight: AddWeight;
  readonly #earlier: Selection | undefined;
  readonly #omitted: readonly number[];
  #readings: readonly Reading[] | undefined;
  readonly #narrower = new Map<number | readonly number[], Selection>();
  /** By the record's `measurement`. */
  readonly #columns = new Map<string | undefined, RowColumns>();

  constructor(
    route: Route,
    addWeight: AddWeight,
    from: readonly Reading[] | Selection,
    omitted: readonly number[] = [],
  ) {
    this.#route = route;
    this.#addWeight = addWeight;
    this.#omitted = omitted;
    if (from instanceof Selection) this.#earlier = from;
    else this.#readings = from;
  }

  get readings(): readonly Reading[] {
    return this.#readings ?? this.#listReadings();
  }

  /** Leaves out the fields at these places. */
  without(places: number | readonly number[]): Selection {
    let narrower = this.#narrower.get(places);
    if (!narrower) {
      narrower = new Selection(this.#route, this.#addWeight, this, [places].flat());
      this.#narrower.set(places, narrower);
      this.#addWeight();
    }
    return narrower;
  }

  columnsFor(measurement: string | undefined): RowColumns {
    return this.#columns.get(measurement) ?? this.#placeColumns(measurement && detached(measurement));
  }

  #listReadings(): readonly Reading[] {
    const omitted = new Set<number>();
    let selection: Selection = this;
    for (; selection.#earlier; selection = selection.#earlier)
      for (const index of selection.#omitted) omitted.add(index);
    this.#readings = selection.readings.filter(({ index }) => !omitted.has(index));
    this.#addWeight(4 * this.#readings.length);
    return this.#readings;
  }

  #placeColumns(measurement: string | undefined): RowColumns {
    const offered = this.readings.map((reading) => offer(reading, measurement));
    const columns = placeColumns(this.#route, { isTable: this.#route.target.table !== undefined }, offered);
    this.#columns.set(measurement, columns);
    this.#addWeight(offered.reduce((sum, { name }) => sum + 100 + 2 * name.length, 100));
    return columns;
  }
}

const TIME_AS_KEY = /(?:^|\.)(1\d{9}(?:\d{3})?|20\d\d-\d\d-\d\d[T ]\d\d:\d\d[^.]*)(?:\.|$)/;

function offer({ index, name, path, suffix }: Reading, measurement: string | undefined): OfferedColumn {
  if (measurement === undefined) return { index, name, paths: [path] };
  return { index, name: measurement + suffix.name, paths: [measurement + suffix.path, path] };
}

/** The fields that `value_field` or `values_from` select, without those that the route uses for something else. */
function readingsOf({ records, usedFields }: Route, layout: RecordLayout): Reading[] {
  const { valueField, valuesFrom } = records;
  const rowsFrom = records.path.map(({ name }) => `${name}.`).join("");
  const ownPaths = usedFields.flatMap(({ scope, name }) => {
    return scope === "row" ? name : name.startsWith(rowsFrom) ? name.slice(rowsFrom.length) : [];
  });
  const used = new Set(ownPaths.map((path) => layout.indexOf(path)));
  return layout.fields.flatMap(({ name, path }, index): Reading | [] => {
    const after = (length: number): Field => ({ name: name.slice(length), path: path.slice(length) });
    if (valueField) {
      const match = layout.kind === "object" ? valueField.match(path) : undefined;
      return match ? { index, name, path, suffix: after(match.length) } : [];
    }
    if (used.has(index) && layout.kind === "object") return [];
    const start = valuesFrom ? valuesFrom.match(path, true)?.length : -1;
    if (start === undefined) return [];
    const field = after(start + 1);
    const isBare = layout.kind !== "object" && !valuesFrom;
    return {
      index,
      ...field,
      suffix: isBare ? after(BARE_NAME.length) : { name: `_${field.name}`, path: `.${field.path}` },
    };
  });
}

/** What is remembered for one route. */
export class RoutePlans {
  /** The plan of the record that was read last. */
  last: RecordPlan | undefined;
  readonly byLayout = new Map<string, RecordPlan>();
  /** By topic, and then by the values of the route's `variables`. */
  readonly targets = new TwoKeyMap<{ readonly key: string; readonly target: RowTarget }>();
  /** Rows that were joined, by the columns of the first. */
  readonly joins = new Map<
    RowColumns,
    { readonly parts: readonly RowColumns[]; readonly joined: RowColumns | undefined }
  >();
}

/** The plans of all routes, within one bound. Nothing in it changes a result, so it can be dropped at any time. */
export class PlanCache {
  /** Rises each time that the plans are dropped, so that other caches can drop their references to them. */
  generation = 0;
  readonly #byRoute = new Map<Route, RoutePlans>();
  #weight = 0;

  of(route: Route): RoutePlans {
    let plans = this.#byRoute.get(route);
    if (!plans) {
      plans = new RoutePlans();
      this.#byRoute.set(route, plans);
    }
    return plans;
  }

  planFor(route: Route, plans: RoutePlans, tokens: readonly LayoutToken[]): RecordPlan {
    if (plans.last?.layout.hasTokens(tokens)) return plans.last;
    const key = JSON.stringify(tokens);
    let plan = plans.byLayout.get(key);
    if (!plan) {
      // Parsed again, so that the plan's keys are not slices that keep the whole payload alive.
      plan = new RecordPlan(route, new RecordLayout(JSON.parse(key)), this.addWeight);
      plans.byLayout.set(key, plan);
      this.addWeight(2 * key.length + 4 * plan.characters + 150 * plan.layout.fields.length);
    }
    plans.last = plan;
    return plan;
  }

  /** Shapes share their lists of names, so each one is small. */
  readonly addShape = (): void => this.addWeight(0, SHAPE_ENTRY_BYTES);

  readonly addWeight = (characters = 0, entryBytes = ENTRY_BYTES): void => {
    this.#weight += entryBytes + 2 * characters;
    if (this.#weight <= MAX_WEIGHT) return;
    this.#byRoute.clear();
    this.#weight = 0;
    this.generation++;
  };
}
