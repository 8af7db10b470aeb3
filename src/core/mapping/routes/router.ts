import { MAX_CACHED_TOPIC_LENGTH, MAX_CACHED_TOPICS, topicMatches } from "../../model/topics.ts";
import { CompactMap } from "../../util/compact-map.ts";
import type { Route } from "./route.ts";

const NO_CAPTURES: ReadonlyMap<string, string> = new Map();

/** Well-known topics that do not carry JSON readings. `auto` as the default formatter knows them without a route. */
const KNOWN_TOPICS: readonly (readonly [topics: RegExp, formatter: string])[] = [
  [/^zigbee2mqtt\/(bridge(\/|$)|.+\/[gs]et(\/[^/]+)?$)/, "none"],
  [/^(homeassistant\/.+\/config$|(tasmota\/discovery|esphome\/discover)\/)/, "none"],
  [/^spBv1\.0\//, "sparkplug"],
];

export interface TopicRoute {
  /** An MQTT filter, with `+` for each capture. */
  readonly filter: string;
  /** The topic level of each capture, by its name. */
  readonly captures: ReadonlyMap<string, number>;
  readonly route: Route;
}

/** A topic's route, and what is remembered about the topic. */
export interface TopicMatch {
  readonly route: Route;
  readonly captures: ReadonlyMap<string, string>;
  /** When the topic's last message arrived, or 0 before its first. It stands in for a missing `gapBefore`. */
  lastArrival: number;
}

/** Finds the first route that matches a topic. */
export class TopicRouter {
  readonly #routes: readonly TopicRoute[];
  readonly #fallback: Route;
  readonly #knownTopics: readonly (readonly [RegExp, Route])[];
  readonly #ignoresAny: boolean;
  readonly #matches = new CompactMap<TopicMatch>(MAX_CACHED_TOPICS);

  /** `plainRoute` gives the route that has no option but a formatter. */
  constructor(routes: readonly TopicRoute[], defaultFormatter: string, plainRoute: (formatter: string) => Route) {
    this.#routes = routes;
    this.#fallback = plainRoute(defaultFormatter);
    this.#knownTopics =
      defaultFormatter === "auto" ? KNOWN_TOPICS.map(([topics, name]) => [topics, plainRoute(name)]) : [];
    this.#ignoresAny = this.routes.some(({ format }) => format.kind === "none");
  }

  /** Every route that `match` can give. */
  get routes(): Route[] {
    return [...this.#routes.map(({ route }) => route), ...this.#knownTopics.map(([, route]) => route), this.#fallback];
  }

  /** Whether its format is `none`. This is asked for every message, and most settings have no such route. */
  ignores(topic: string, hash?: number): boolean {
    return this.#ignoresAny && this.match(topic, hash).route.format.kind === "none";
  }

  /** `hash` is the topic's `keyHash`, if the caller has it. */
  match(topic: string, hash?: number): TopicMatch {
    return this.#matches.get(topic, hash) ?? this.#findMatch(topic);
  }

  #findMatch(topic: string): TopicMatch {
    const found = this.#routes.find(({ filter }) => topicMatches(filter, topic));
    const match = {
      route: found?.route ?? this.#unrouted(topic),
      captures: found?.captures.size ? capturesIn(topic, found) : NO_CAPTURES,
      lastArrival: 0,
    };
    if (topic.length <= MAX_CACHED_TOPIC_LENGTH) this.#matches.set(topic, match);
    return match;
  }

  #unrouted(topic: string): Route {
    return this.#knownTopics.find(([pattern]) => pattern.test(topic))?.[1] ?? this.#fallback;
  }
}

function capturesIn(topic: string, { captures }: TopicRoute): Map<string, string> {
  const levels = topic.split("/");
  return new Map([...captures].map(([name, level]) => [name, levels[level] ?? ""]));
}
