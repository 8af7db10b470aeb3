import { isUtf8 } from "node:buffer";
import type { Identity } from "../../access/contract.ts";
import { asBuffer } from "../../codec/packets.ts";
import { malformed, protocolError, Reason } from "../../codec/reasons.ts";
import { isSamePublisher, type MessageOrigin, newOrigin } from "../../model/message.ts";
import { isValidTopic, MAX_CACHED_TOPIC_LENGTH, MAX_CACHED_TOPICS } from "../../model/topics.ts";
import { CompactMap } from "../../util/compact-map.ts";
import { ClientRefusal } from "../refusals.ts";
import type { BrokerServices } from "../services.ts";

const MAX_SHARED_TOPICS_PER_CLIENT = 8;

/** Keeps the latest `MessageOrigin` of each topic, so that a topic is decoded and checked only once. */
export class TopicCache {
  readonly #services: BrokerServices;
  /** By the topic with one character for each byte. */
  readonly #origins = new CompactMap<MessageOrigin>(MAX_CACHED_TOPICS);
  /** A client's own origins for the topics that other clients publish to as well. */
  #onSharedTopics = new WeakMap<Identity, CompactMap<MessageOrigin>>();

  constructor(services: BrokerServices) {
    this.#services = services;
  }

  /** For the topic at `bytes[start..end]`. Throws if that is not a valid topic. */
  find(identity: Identity, bytes: Uint8Array, start: number, end: number): MessageOrigin {
    const known = this.#origins.getByBytes(bytes, start, end);
    if (!known)
      return this.#remember(this.create(identity, decodeTopic(bytes.subarray(start, end))), bytes, start, end);
    if (isSamePublisher(known, identity)) return known;
    const shared = this.#onSharedTopics.get(identity) ?? new CompactMap<MessageOrigin>(MAX_SHARED_TOPICS_PER_CLIENT);
    let origin = shared.get(known.topic, known.topicHash);
    if (!origin) {
      origin = this.#remember(this.#originOf(identity, known.topic), bytes, start, end);
      shared.set(origin.topic, origin, origin.topicHash);
      this.#onSharedTopics.set(identity, shared);
    }
    return origin;
  }

  create(identity: Identity, topic: string): MessageOrigin {
    const { settings } = this.#services;
    if (!isValidTopic(topic)) {
      const text = `cannot publish to "${topic}": a topic must not be empty, or hold +, # or NUL`;
      throw protocolError(text, Reason.topicNameInvalid);
    }
    const limit = settings.gateway_max_topic_levels;
    if (topic.split("/", limit + 1).length > limit) {
      const text = `a topic has more levels than gateway_max_topic_levels (${limit}): ${topic}`;
      throw new ClientRefusal("topic_levels", Reason.topicNameInvalid, text);
    }
    return this.#originOf(identity, topic);
  }

  /** For when the topic rules have changed. */
  clear(): void {
    this.#origins.clear();
    this.#onSharedTopics = new WeakMap();
  }

  #remember(origin: MessageOrigin, bytes: Uint8Array, start: number, end: number): MessageOrigin {
    if (end - start > MAX_CACHED_TOPIC_LENGTH) return origin;
    const isAscii = origin.topic.length === end - start;
    this.#origins.set(isAscii ? origin.topic : asBuffer(bytes).toString("latin1", start, end), origin);
    return origin;
  }

  #originOf(identity: Identity, topic: string): MessageOrigin {
    return newOrigin(topic, identity, !this.#services.access.mayPublish(identity, topic));
  }
}

function decodeTopic(bytes: Uint8Array): string {
  const topic = asBuffer(bytes).toString();
  if (!isUtf8(bytes)) throw malformed(`the topic ${topic} is not UTF-8`); // [MQTT-1.5.4-1]
  return topic;
}
