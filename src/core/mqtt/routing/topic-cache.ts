import { isUtf8 } from "node:buffer";
import type { Identity } from "../../access/contract.ts";
import { asBuffer } from "../../codec/packets.ts";
import { malformed, protocolError, Reason } from "../../codec/reasons.ts";
import type { MessageOrigin } from "../../model/message.ts";
import { equalsSpelling, hashBytes } from "../../util/byte-ranges.ts";
import { RecentlyUsedMap } from "../../util/recently-used-map.ts";
import { ClientRefusal } from "../refusals.ts";
import type { BrokerServices } from "../services.ts";

const MAX_CACHED_TOPIC_BYTES = 256;

export interface Publisher {
  readonly identity: Identity;
  /** Differs from one connection to the next. */
  readonly serial: number;
}

interface CachedTopic {
  readonly serial: number;
  /** The topic with one character for each byte. */
  readonly spelling: string;
  readonly origin: MessageOrigin;
}

/** Gives one `MessageOrigin` for each connection and topic, so that a topic is decoded and checked only once. */
export class TopicCache {
  readonly #services: BrokerServices;
  readonly #cache = new RecentlyUsedMap<number, CachedTopic>();

  /** A client's messages are read in runs, which often have one topic. */
  #last: CachedTopic | undefined;

  constructor(services: BrokerServices) {
    this.#services = services;
  }

  /** For the topic at `bytes[start..end]`. Throws if that is not a valid topic. */
  find({ identity, serial }: Publisher, bytes: Uint8Array, start: number, end: number): MessageOrigin {
    if (this.#last?.serial === serial && equalsSpelling(this.#last.spelling, bytes, start, end))
      return this.#last.origin;
    const key = hashBytes(serial, bytes, start, end);
    const cached = this.#cache.get(key);
    this.#last = cached;
    if (cached?.serial === serial && equalsSpelling(cached.spelling, bytes, start, end)) return cached.origin;

    const encoded = asBuffer(bytes.subarray(start, end));
    if (!isUtf8(encoded)) throw malformed(`the topic ${encoded.toString()} is not UTF-8`); // [MQTT-1.5.4-1]
    const topic = encoded.toString();
    const origin = this.create(identity, topic);
    if (encoded.length <= MAX_CACHED_TOPIC_BYTES) {
      const spelling = topic.length === encoded.length ? topic : encoded.toString("latin1");
      this.#cache.set(key, { serial, spelling, origin });
    }
    return origin;
  }

  create(identity: Identity, topic: string): MessageOrigin {
    const { settings, access } = this.#services;
    if (topic === "" || /[+#\0]/.test(topic)) {
      const text = `cannot publish to "${topic}": a topic must not be empty, or hold +, # or NUL`;
      throw protocolError(text, Reason.topicNameInvalid); // [MQTT-3.3.2-2] [MQTT-4.7.3-1]
    }
    const limit = settings.gateway_max_topic_levels;
    if (topic.split("/", limit + 1).length > limit) {
      const text = `a topic has more levels than gateway_max_topic_levels (${limit}): ${topic}`;
      throw new ClientRefusal("topic_levels", Reason.topicNameInvalid, text);
    }
    const { clientId, username, realm } = identity;
    return { topic, clientId, username, realm, forbidden: !access.mayPublish(identity, topic) };
  }

  /** For when the topic rules have changed. */
  clear(): void {
    this.#cache.clear();
    this.#last = undefined;
  }
}
