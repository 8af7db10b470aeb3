/**
 * Writes a route from sample payloads:
 *
 *     find the format ─▶ find the records ─▶ find the fields' roles ─▶ try the route on the samples
 *
 * A choice that is probably right is reported as a doubt. What the samples cannot settle becomes a question.
 */
import { PayloadError } from "../../model/problem.ts";
import { filterCovers, topicMatches } from "../../model/topics.ts";
import { OperatorError } from "../../util/errors.ts";
import type { RouteSettings } from "../contract.ts";
import { type Explanation, explain } from "../explain.ts";
import { type DocumentNode, isScalar } from "../formats/document.ts";
import { createMapper, type MapperParts } from "../mapper.ts";
import type { MappingContext } from "../options.ts";
import { isIotdbForm } from "../pipeline/iotdb-form.ts";
import { AMBIGUOUS_COMMA } from "../pipeline/values.ts";
import type { Route } from "../routes/route.ts";
import type { RoutePlacement, Sample, Suggestion, SuggestRequest } from "./contract.ts";
import { suggestForDocuments } from "./documents.ts";
import { RouteDraft } from "./draft.ts";
import { isNumeric, listed, type SampleRecord } from "./fields.ts";
import { type FoundFormat, findFormat } from "./format.ts";
import { suggestionText } from "./text.ts";
import { filterOf, levelsBefore, RouteTopic, routeName } from "./topic.ts";
import { askAboutUntimedRows, seriesOf, suggestForValues } from "./trial.ts";

const MAX_SAMPLES = 50;
/** Of all samples together. The first is always taken. */
const MAX_SAMPLE_BYTES = 256 * 1024;
const MAX_PROBLEMS = 5;
/** The options that describe a payload's structure. The others are the user's choices, which a new route keeps. */
const STRUCTURE =
  /^(?:decode\w*|separator|skip_lines|layout|rows_from|columns|parallel_lists|measurement|value_field|values_from|keep_if\..*|lists|time_(?:field|format|unit|step))$/s;
/** The order in which the options are written. */
const ORDER = [
  "topic",
  "formatter",
  "decode",
  "layout",
  "separator",
  "skip",
  "rows",
  "columns",
  "parallel",
  "device",
  "database",
  "table",
  "tag",
  "measurement",
  "value",
  "keep",
  "time",
];

/** Throws SettingsError if the settings' own routes, or the request's options, cannot be used. */
export async function suggestRoute(
  context: MappingContext,
  parts: MapperParts,
  request: SuggestRequest,
): Promise<Suggestion> {
  const suggester = new Suggester(context, parts, request);
  const suggestion = (await suggester.fromCoveringRoute()) ?? (await suggester.fromSamples());
  return { ...suggestion, text: suggestionText(suggestion) };
}

type UnwrittenSuggestion = Omit<Suggestion, "text">;

class Suggester {
  readonly #context: MappingContext;
  readonly #parts: MapperParts;
  readonly #request: SuggestRequest;
  readonly #topic: RouteTopic;
  /** The first of the settings' routes that matches every topic that the new one does. */
  readonly #covering: RouteSettings | undefined;
  readonly #name: string;
  readonly #placement: RoutePlacement;
  #samples: readonly Sample[];

  constructor(context: MappingContext, parts: MapperParts, request: SuggestRequest) {
    const { routes } = context.settings;
    this.#context = context;
    this.#parts = parts;
    this.#request = request;
    this.#topic = new RouteTopic(request.topic);
    const { filter } = this.#topic;
    this.#covering = routes.find((route) => filterCovers(filterOf(route), filter));
    const route = this.#covering?.name;
    const replaces = this.#covering !== undefined && filterOf(this.#covering) === filter;
    this.#placement = route === undefined ? { kind: "last" } : { kind: replaces ? "replaces" : "above", route };
    this.#name = replaces && route !== undefined ? route : routeName(request.topic, routes);
    const mapper = createMapper(context, parts);
    const own = request.samples.filter(({ topic }) => mapper.routeOf(topic).name === route);
    if (own.length === 0) {
      const names = new Set(request.samples.flatMap(({ topic }) => mapper.routeOf(topic).name ?? []));
      throw new OperatorError(`Each of these topics has a narrower route: ${listed([...names])}. Name one topic.`);
    }
    this.#samples = withinLimits(own);
  }

  /** Keeps a route that already describes these payloads, so that a second run does not undo the user's changes. */
  async fromCoveringRoute(): Promise<UnwrittenSuggestion | undefined> {
    const covering = this.#covering;
    const given = Object.entries(this.#request.options ?? {});
    const options = new Map([...(covering?.options ?? [])].map(([option, { value }]) => [option, value]));
    const formatter = options.get("formatter") ?? this.#context.settings.mqtt_payload_formatter;
    const describes = !/^(?:auto|json|none)$/.test(formatter) || [...options.keys()].some((key) => STRUCTURE.test(key));
    const isChanged = given.some(([option, value]) => options.get(option) !== value);
    const changesStructure = given.some(([option]) => /^(?:formatter|rows_from|columns|lists)$/.test(option));
    if (!covering || !describes || (isChanged && (this.#placement.kind !== "replaces" || changesStructure)))
      return undefined;
    const draft = new RouteDraft(new Map([...options, ...given]));
    const explanations = await this.#try(draft.options, covering.name);
    // One broken message among the samples is no reason to change a route.
    const good = explanations.filter(({ outcome, notices }) => outcome === "stored" && notices.length === 0);
    const hasRouteProblem = explanations.some(({ problems }) => problems.some(({ cause }) => cause !== "payload"));
    const report = this.#report(draft, explanations);
    if (good.length === 0 || (good.length < explanations.length && hasRouteProblem) || !report.isReady) {
      const again = await this.fromSamples();
      if (again.isReady && again.problems.length < report.problems.length + Number(good.length === 0)) return again;
      if (good.length === 0) return again;
    }
    return isChanged ? report : { ...report, name: covering.name, placement: { kind: "exists", route: covering.name } };
  }

  async fromSamples(): Promise<UnwrittenSuggestion> {
    const chosen = new Map(Object.entries(this.#request.options ?? {}));
    const draft = new RouteDraft(new Map([...this.#inherited(), ...chosen]));
    const format = this.#suggestFormat(draft);
    draft.options.set("topic", this.#topic.option);
    if (this.#topic.widened.length > 0) {
      draft.doubt(
        `Settings cannot hold ${listed(this.#topic.widened)} in a topic, so the route matches any level there.`,
      );
    }
    if (!draft.options.has("formatter")) return this.#report(draft, []);

    const route = this.#compile(draft.options);
    const documents = this.#samples.flatMap((sample, index) =>
      format.has(sample) ? documentsOf(route, sample, index) : [],
    );
    const first = documents[0]?.node;
    if (first !== undefined && !(first instanceof Map && isIotdbForm(route, first))) {
      const localZone = this.#request.localZone ?? new Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC";
      const [topics, arrivals] = [
        this.#samples.map(({ topic }) => topic),
        this.#samples.map(({ receivedAt }) => receivedAt),
      ];
      suggestForDocuments(draft, documents, { topics, arrivals, localZone, columns: route.records.columns });
      if (!chosen.has("device")) this.#placeDevices(draft);
      const texts = documents.flatMap(({ node }) => stringsIn(node));
      if (texts.some((text) => AMBIGUOUS_COMMA.test(text))) suggestDecimalComma(draft, texts);
      suggestForValues(draft, await this.#try(draft.options), new Set(texts.filter(isNumeric).map(Number)));
    }
    const report = this.#report(draft, await this.#try(draft.options));
    const old = this.#covering?.options;
    const isSame =
      old?.size === report.options.length && report.options.every(([key, value]) => old.get(key)?.value === value);
    return isSame && this.#placement.kind === "replaces"
      ? { ...report, placement: { kind: "exists", route: this.#name } }
      : report;
  }

  /** What the route that has had these topics says about devices, types, units and so on. */
  #inherited(): [string, string][] {
    const covering = this.#covering;
    if (!covering) return [];
    const keys = covering.options.get("rows_from")?.value.match(/\{[\w-]+\}/g) ?? [];
    const usesRecords = (template: string): boolean =>
      [...keys, "{row."].some((reference) => template.includes(reference));
    return [...covering.options].flatMap(([option, { value }]): [string, string][] => {
      if (option === "topic" || option === "formatter" || STRUCTURE.test(option)) return [];
      const kept = option === "device" ? levelsBefore(value, usesRecords) : value;
      return kept === "" || kept === "root" || usesRecords(kept)
        ? []
        : [[option, this.#topic.adopt(option, kept, covering)]];
    });
  }

  /** Takes the format that most samples have, and returns those samples. */
  #suggestFormat(draft: RouteDraft): Set<Sample> {
    const found = this.#samples.map((sample) => ({ sample, format: findFormat(sample.topic, sample.payload) }));
    const kindOf = ({ format: { options } }: { format: FoundFormat }): string =>
      [options.formatter, options.decode, options.decode_field].join();
    const [common = []] = [...Map.groupBy(found, kindOf).values()].sort((a, b) => b.length - a.length);
    const { options, question, doubt } = common[0]?.format ?? { options: {} };
    if (draft.isGiven("layout")) draft.set("formatter", "binary");
    else if (draft.isGiven("columns") && !options.formatter) draft.set("formatter", "csv");
    const formatter = draft.options.get("formatter") ?? options.formatter;
    const isAsFound = formatter === options.formatter;
    for (const [option, value] of Object.entries(options)) {
      if (isAsFound || (option.startsWith("decode") && formatter !== "auto")) draft.set(option, value);
    }
    if (question && isAsFound) draft.ask(question.text, ...question.answers);
    if (doubt && isAsFound && !draft.isGiven("columns")) draft.doubt(doubt);
    return new Set(isAsFound ? common.map(({ sample }) => sample) : this.#samples);
  }

  /** Adds the levels that the payload gives to the device, or makes tags of them. */
  #placeDevices(draft: RouteDraft): void {
    const { options } = draft;
    const fieldOf = (reference: string): string => reference.replace(/^\{(?:row\.|payload\.)?|\}$/g, "");
    const targets = [...options].flatMap(([option, value]) => (/^(?:device|table|tag\.)/.test(option) ? value : []));
    const used = targets.flatMap((template) => template.match(/\{[^{}]+\}/g) ?? []).map(fieldOf);
    const levels = draft.deviceLevels.filter((level) => !used.includes(fieldOf(level)));
    if (levels.length === 0) return;
    if (options.has("table")) {
      for (const level of levels) draft.set(`tag.${fieldOf(level).replace(/\W/g, "_")}`, level);
    } else if (options.has("device")) options.set("device", [options.get("device"), ...levels].join("."));
    else {
      this.#topic.narrowTo(this.#samples[0]?.topic ?? "");
      const others = this.#samples.filter(({ topic }) => !topicMatches(this.#topic.filter, topic));
      if (others.length > 0)
        draft.doubt(
          `Topics with another number of levels need their own route: ${listed(others.map(({ topic }) => topic))}.`,
        );
      this.#samples = this.#samples.filter((sample) => !others.includes(sample));
      options.set("device", this.#topic.device(levels));
      options.set("topic", this.#topic.option);
    }
  }

  /** The settings with this route alone. It wins for every sample, as it will where it is placed. */
  #withRoute(options: ReadonlyMap<string, string>, name = this.#name): MappingContext {
    const written = new Map([...options].map(([option, value]) => [option, { value, where: "the suggested route" }]));
    return { ...this.#context, settings: { ...this.#context.settings, routes: [{ name, options: written }] } };
  }

  /** Only for decoding, so without the options that refer to what is still to be found. */
  #compile(options: ReadonlyMap<string, string>): Route {
    const decoding = [...options].filter(([option]) =>
      /^(?:topic|formatter|decode\w*|separator|skip_lines|layout|columns)$/.test(option),
    );
    return createMapper(this.#withRoute(new Map(decoding)), this.#parts).routeOf(this.#samples[0]?.topic ?? "");
  }

  async #try(options: ReadonlyMap<string, string>, name?: string): Promise<Explanation[]> {
    const context = this.#withRoute(options, name);
    const explanations: Explanation[] = [];
    for (const { topic, payload } of this.#samples) {
      explanations.push(await explain(context, this.#parts, { topic, payload, precision: this.#request.precision }));
    }
    return explanations;
  }

  #report(draft: RouteDraft, explanations: readonly Explanation[]): UnwrittenSuggestion {
    askAboutUntimedRows(draft, explanations);
    const notices = Map.groupBy(
      explanations.flatMap((explanation) => explanation.notices),
      ({ kind }) => kind,
    );
    for (const [notice] of notices.values()) {
      if (notice?.kind === "devices_mixed") {
        draft.ask(`${notice.text}; ${notice.remedy}.`, "lists=by_position", "rows_from=…", "device=…");
      } else if (notice) draft.doubt(`${notice.text}; ${notice.remedy}.`);
    }
    const rejected = explanations.filter(({ outcome }) => outcome === "rejected");
    const count =
      explanations.length > 1 ? ` (${rejected.length} of ${explanations.length} samples have a problem)` : "";
    const reasons = new Set(rejected.flatMap(({ problems }) => problems.map(({ reason }) => reason)));
    const isStored = ({ outcome, filteredRecords }: Explanation): boolean =>
      outcome === "stored" || (outcome === "ignored" && filteredRecords > 0);
    const rank = (option: string): number =>
      (ORDER.findIndex((start) => option.startsWith(start)) + ORDER.length + 1) % (ORDER.length + 1);
    return {
      name: this.#name,
      options: [...draft.options].sort(([a], [b]) => rank(a) - rank(b)),
      placement: this.#placement,
      samples: this.#samples.length,
      series: seriesOf(explanations),
      problems: [...reasons].slice(0, MAX_PROBLEMS).map((reason, index) => (index === 0 ? reason + count : reason)),
      doubts: draft.doubts,
      questions: draft.questions,
      isReady: draft.questions.length === 0 && explanations.some(isStored),
    };
  }
}

/** Empty payloads say nothing, and a repeated one says nothing new. */
function withinLimits(samples: readonly Sample[]): Sample[] {
  const kept: Sample[] = [];
  let bytes = 0;
  for (const sample of samples.some(({ payload }) => payload.length > 0) ? samples : samples.slice(0, 1)) {
    const { topic, payload } = sample;
    const isRepeat = (other: Sample): boolean =>
      other.topic === topic &&
      other.payload.length === payload.length &&
      other.payload.every((byte, index) => byte === payload[index]);
    if ((payload.length === 0 && samples.some((other) => other.payload.length > 0)) || kept.some(isRepeat)) continue;
    bytes += payload.length;
    if (kept.length > 0 && (kept.length >= MAX_SAMPLES || bytes > MAX_SAMPLE_BYTES)) break;
    kept.push(sample);
  }
  return kept;
}

/** None if the route's format gives rows, or refuses the payload. The trial then says why. */
function documentsOf({ unwrap, decode }: Route, { payload }: Sample, sample: number): SampleRecord[] {
  try {
    const { unpack, envelope } = unwrap(payload);
    const bytes = unpack();
    return (decode?.(bytes) ?? []).flatMap((node) =>
      node instanceof PayloadError ? [] : { node, outers: envelope ? [envelope] : [], keys: [], sample },
    );
  } catch (error) {
    if (error instanceof PayloadError) return [];
    throw error;
  }
}

function stringsIn(node: DocumentNode): string[] {
  if (isScalar(node)) return typeof node === "string" ? [node] : [];
  return [...node.values()].flatMap(stringsIn);
}

/** `1,234` alone can be either. Another number in the samples may show which. */
function suggestDecimalComma(draft: RouteDraft, texts: readonly string[]): void {
  if (texts.some((text) => /^[+-]?(?:\d+,(?:\d\d?|\d{4,})|0,\d+)$/.test(text))) draft.set("decimal_comma", "true");
  else
    draft.ask("Is the comma in a number such as 1,234 a decimal comma?", "decimal_comma=true", "decimal_comma=false");
}
