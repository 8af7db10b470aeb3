import { topicMatches } from "../../model/topics.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { plainRoute, type Route } from "./route.ts";

const MAX_CACHED_TOPICS = 20_000;
const MAX_CACHED_TOPIC_LENGTH = 256;
const NO_CAPTURES: ReadonlyMap<string, string> = new Map();

/** Well-known topics that are no JSON readings. `auto` as the default formatter knows them without a route. */
const KNOWN_TOPICS: readonly (readonly [RegExp, Route])[] = [
  [/^zigbee2mqtt\/(bridge(\/|$)|.+\/[gs]et(\/[^/]+)?$)/, plainRoute("none")],
  [/^(homeassistant\/.+\/config$|(tasmota\/discovery|esphome\/discover)\/)/, plainRoute("none")],
  [/^spBv1\.0\//, plainRoute("sparkplug")],
];

export interface TopicRoute {
  /** An MQTT filter, with `+` for each capture. */
  readonly filter: string;
  /** The topic level of each capture, by its name. */
  readonly captures: ReadonlyMap<string, number>;
  readonly route: Route;
}

/** A topic's route, and what is remembered about the topic. */
export interface Match {
  readonly route: Route;
  readonly captures: ReadonlyMap<string, string>;
  /** The device that the topic stands for, once it was needed. */
  topicDevice: string | undefined;
  /** When the topic's last message arrived. */
  lastArrival: number;
}

/** Finds the first route that matches a topic. */
export class Router {
  readonly #routes: readonly TopicRoute[];
  readonly #fallback: Route;
  readonly #matches = new BoundedMap<string, Match>(MAX_CACHED_TOPICS);

  constructor(routes: readonly TopicRoute[], defaultFormatter: string) {
    this.#routes = routes;
    this.#fallback = plainRoute(defaultFormatter);
  }

  match(topic: string): Match {
    const known = this.#matches.get(topic);
    if (known) return known;
    const found = this.#routes.find(({ filter }) => topicMatches(filter, topic));
    const match = {
      route: found?.route ?? this.#unrouted(topic),
      captures: found?.captures.size ? capturesIn(topic, found) : NO_CAPTURES,
      topicDevice: undefined,
      lastArrival: 0,
    };
    if (topic.length <= MAX_CACHED_TOPIC_LENGTH) this.#matches.set(topic, match);
    return match;
  }

  #unrouted(topic: string): Route {
    if (this.#fallback.formatter !== "auto") return this.#fallback;
    return KNOWN_TOPICS.find(([pattern]) => pattern.test(topic))?.[1] ?? this.#fallback;
  }
}

function capturesIn(topic: string, { captures }: TopicRoute): Map<string, string> {
  const levels = topic.split("/");
  return new Map([...captures].map(([name, level]) => [name, levels[level] ?? ""]));
}
