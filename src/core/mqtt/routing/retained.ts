import { topicMatches } from "../../model/topics.ts";
import type { StateSpace } from "../../storage/state.ts";
import { NEVER, restoreDeadline, type SavedDeadline, saveDeadline } from "../deadlines.ts";
import type { BrokerServices } from "../services.ts";
import { memoryCost, type Publication, pack, unpack } from "./publication.ts";

/** The last retained message of each topic, in memory and on disk. */
export class Retained {
  readonly #services: BrokerServices;
  readonly #space: StateSpace;
  readonly #messages = new Map<string, Publication>();
  #bytes = 0;
  #nextExpiry = NEVER;

  constructor(services: BrokerServices, space: StateSpace) {
    this.#services = services;
    this.#space = space;
    for (const [, saved] of space.entries()) {
      const [{ expires }, content] = unpack<{ expires: SavedDeadline }>(saved);
      this.#remember({ ...content, expiresAt: restoreDeadline(services.clock, expires) });
    }
  }

  get count(): number {
    return this.#messages.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** An empty payload clears the topic [MQTT-3.3.1-6]. So does a message that does not fit, as the old value is outdated. */
  set(message: Publication): void {
    const { topic } = message;
    const urgency = message.qos === 0 ? "lazy" : "before-ack";
    const replaces = this.#forget(topic);
    if (message.payload.length > 0 && this.#fits(message)) {
      this.#remember(message);
      const expires = saveDeadline(this.#services.clock, message.expiresAt);
      this.#space.put(topic, pack({ expires }, message), urgency);
    } else if (replaces) {
      this.#space.delete(topic, urgency);
    }
  }

  *matching(filter: string): Iterable<Publication> {
    const wildcard = filter.search(/\/?[+#]/);
    if (wildcard < 0) {
      const message = this.#messages.get(filter);
      if (message) yield message;
      return;
    }
    const prefix = filter.slice(0, wildcard);
    for (const message of this.#messages.values()) {
      if (message.topic.startsWith(prefix) && topicMatches(filter, message.topic)) yield message;
    }
  }

  checkDeadlines(now: number): number {
    if (now < this.#nextExpiry) return this.#nextExpiry;
    this.#nextExpiry = NEVER;
    for (const { topic, expiresAt } of this.#messages.values()) {
      if (expiresAt > now) this.#nextExpiry = Math.min(this.#nextExpiry, expiresAt);
      else if (this.#forget(topic)) this.#space.delete(topic);
    }
    return this.#nextExpiry;
  }

  #fits(message: Publication): boolean {
    const { settings, refusals } = this.#services;
    if (this.#bytes + memoryCost(message) <= settings.gateway_retained_max_size) return true;
    refusals.note(
      "retained_size",
      `A message on ${message.topic} is not retained: gateway_retained_max_size is reached`,
    );
    return false;
  }

  #remember(message: Publication): void {
    this.#messages.set(message.topic, message);
    this.#bytes += memoryCost(message);
    this.#nextExpiry = Math.min(this.#nextExpiry, message.expiresAt);
    this.#services.timer.wakeAt(message.expiresAt);
  }

  #forget(topic: string): boolean {
    const message = this.#messages.get(topic);
    if (message) this.#bytes -= memoryCost(message);
    return this.#messages.delete(topic);
  }
}
