import type { RouteSettings } from "../mapping/contract.ts";
import { type ExplainParts, type ExplainRequest, type Explanation, explain } from "../mapping/explain.ts";
import { KnownDevices } from "../mapping/known-devices.ts";
import { createMapper, type RoutingMapper } from "../mapping/mapper.ts";
import type { MappingContext } from "../mapping/options.ts";
import type { Route } from "../mapping/routes/route.ts";
import type { Suggestion, SuggestRequest } from "../mapping/suggest/contract.ts";
import type { Cancel } from "../ports.ts";
import type { CurrentLookups } from "./lookups.ts";

/** A mapper caches what it learns about each topic, so it is dropped again after this long. */
const MAPPER_LIFETIME_MS = 10_000;

/** Makes `explain` ask about each series and device afresh. */
export function askingParts(lookups: CurrentLookups): Pick<ExplainParts, "knownTypes" | "devices" | "findDevices"> {
  return {
    knownTypes: (shapes) => lookups.seriesTypes(shapes),
    devices: new KnownDevices(),
    findDevices: async (paths) => new Set(await lookups.existingDevices(paths)),
  };
}

/** Maps messages with the routes in force, but apart from the forwarder's mapper, so that asking changes nothing. */
export class Explainer {
  readonly #context: MappingContext;
  readonly #parts: ExplainParts;
  #mapper: RoutingMapper | undefined;
  #cancelDrop: Cancel | undefined;

  constructor(context: MappingContext, parts: ExplainParts) {
    this.#context = context;
    this.#parts = parts;
  }

  routeOf(topic: string): Route {
    return this.#sharedMapper().routeOf(topic);
  }

  /** An option of the topic's route, as it is written in the settings. */
  routeOption(topic: string, option: string): string | undefined {
    const { name } = this.routeOf(topic);
    return this.#context.settings.routes.find((route) => route.name === name)?.options.get(option)?.value;
  }

  /** In milliseconds. It is asked for every topic, so it builds no mapper unless a route has the option. */
  expectEvery(topic: string): number | undefined {
    const isUsed = this.#context.settings.routes.some(({ options }) => options.has("expect_every"));
    return isUsed ? this.routeOf(topic).expectEvery : undefined;
  }

  explain(request: ExplainRequest): Promise<Explanation> {
    return explain(this.#context, { ...this.#parts, mapper: this.#sharedMapper() }, request);
  }

  /** The drafts come before the other routes, and replace those of the same name. Throws SettingsError if one is wrong. */
  explainWith(
    drafts: readonly RouteSettings[],
    lookups: CurrentLookups,
    request: ExplainRequest,
  ): Promise<Explanation> {
    const { settings } = this.#context;
    const others = settings.routes.filter(({ name }) => !drafts.some((draft) => draft.name === name));
    const context = { ...this.#context, settings: { ...settings, routes: [...drafts, ...others] } };
    return explain(context, { ...this.#parts, ...askingParts(lookups) }, request);
  }

  async suggest(request: SuggestRequest): Promise<Suggestion> {
    const { suggestRoute } = await import("../mapping/suggest/suggest.ts");
    return suggestRoute(this.#context, this.#parts, request);
  }

  close(): void {
    this.#cancelDrop?.();
    this.#mapper = undefined;
  }

  #sharedMapper(): RoutingMapper {
    if (!this.#mapper) {
      this.#mapper = createMapper(this.#context, this.#parts);
      this.#cancelDrop = this.#context.runtime.clock.after(MAPPER_LIFETIME_MS, () => this.close());
    }
    return this.#mapper;
  }
}
