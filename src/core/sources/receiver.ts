import { isUtf8 } from "node:buffer";
import type { AckList } from "../codec/acks.ts";
import type { Frame } from "../codec/framer.ts";
import { asBuffer } from "../codec/packets.ts";
import { DUP_FLAG, type RawPublish, readPayloadOnly } from "../codec/publish.ts";
import { quoted } from "../model/limits.ts";
import { type MessageOrigin, newOrigin } from "../model/message.ts";
import { isValidTopic, MAX_CACHED_TOPIC_LENGTH, MAX_CACHED_TOPICS, splitShare, topicMatches } from "../model/topics.ts";
import type { Intake } from "../storage/intake.ts";
import { hashBytes, NO_BYTES } from "../util/byte-ranges.ts";
import { CompactMap } from "../util/compact-map.ts";
import type { SourceVersion } from "./connection.ts";
import type { SourceSettings, SourcesContext } from "./options.ts";
import type { SeenPayloads, TopicDigests } from "./seen-payloads.ts";
import type { SourceSession } from "./session.ts";

interface KnownTopic {
  readonly origin: MessageOrigin;
  readonly digests: TopicDigests;
}

export interface ReceiverParts {
  readonly intake: Intake;
  readonly session: SourceSession;
  readonly seen: SeenPayloads;
}

/** Puts the messages of one source into the queue. Whatever becomes of a message, it is acknowledged. */
export class MessageReceiver {
  messages = 0;
  skippedRetained = 0;
  settings: SourceSettings;
  /** The filters that the session did not have before this connection. */
  readonly newFilters = new Set<string>();
  /**
   * True on a resumed MQTT 3.1.1 session until the source subscribes again. Aedes, for one, leaves the retain flag on
   * the messages that waited in the session, and they must not be skipped as old retained messages.
   */
  isReadingSessionQueue = false;
  /** Set by each message with the retain flag. The subscriber clears it. */
  hasSeenRetainFlag = false;
  readonly #maxMessageBytes: number;
  readonly #parts: ReceiverParts;
  /** By the topic with one character for each byte. */
  readonly #topics = new CompactMap<KnownTopic>(MAX_CACHED_TOPICS);

  constructor(context: SourcesContext, settings: SourceSettings, parts: ReceiverParts) {
    this.#maxMessageBytes = context.settings.mqtt_max_message_size;
    this.settings = settings;
    this.#parts = parts;
  }

  receive(frame: Frame, version: SourceVersion, acks: AckList): void {
    const publish = readPayloadOnly(frame, version);
    const { qos, id } = publish;
    const topic = this.#topicOf(frame.bytes, publish.topicStart, publish.topicEnd);
    if (qos === 2) {
      const { session } = this.#parts;
      const digest = publish.payload.hash(hashBytes(0, frame.bytes, publish.topicStart, publish.topicEnd));
      if (!session.hasReceipt(id, digest)) session.addReceipt(id, digest, this.#queue(frame, publish, topic));
      acks.add("pubrec", id);
    } else {
      this.#queue(frame, publish, topic);
      if (qos === 1) acks.add("puback", id);
    }
  }

  /** Returns the message's `seq`, if it is queued. */
  #queue(
    { bytes, start, fullBodyBytes }: Frame,
    { payload, qos, retain }: RawPublish,
    topic: KnownTopic,
  ): number | undefined {
    const { intake, seen } = this.#parts;
    const { origin, digests } = topic;
    this.messages++;
    this.hasSeenRetainFlag ||= retain;
    // Of a message that is too large, only the size is known.
    const digest = this.settings.retained === "skip" ? 0 : (fullBodyBytes ?? payload.hash(0));
    const isFirstDelivery = ((bytes[start] ?? 0) & DUP_FLAG) === 0;
    if (!retain || (this.isReadingSessionQueue && isFirstDelivery)) seen.noteLive(digests, digest);
    else if (!this.#wantsRetained(topic, digest)) {
      this.skippedRetained++;
      intake.skip("ignored");
      return undefined;
    }
    if (fullBodyBytes === undefined) return intake.accept(origin, payload, qos);
    const reason =
      `the message has ${fullBodyBytes} bytes, and mqtt_max_message_size is ${this.#maxMessageBytes}, so its payload ` +
      "was not kept and it cannot be replayed; raise that setting for later messages";
    return intake.accept({ ...origin, unusable: { cause: "limit", reason } }, NO_BYTES, qos);
  }

  #wantsRetained({ origin, digests }: KnownTopic, digest: number): boolean {
    const { retained } = this.settings;
    if (retained === "skip") return false;
    const isNew = this.#parts.seen.noteRetained(digests, digest);
    if (isNew || retained === "changed") return isNew;
    return [...this.newFilters].some((name) => topicMatches(splitShare(name).filter, origin.topic));
  }

  #topicOf(bytes: Uint8Array, start: number, end: number): KnownTopic {
    const cached = this.#topics.getByBytes(bytes, start, end);
    if (cached) return cached;

    const encoded = asBuffer(bytes.subarray(start, end));
    const topic = encoded.toString();
    const { name } = this.settings;
    // The broker does not say who published. The rows are written with the rights of a local user of the source's name.
    let origin = newOrigin(topic, { clientId: name, username: name, realm: "local" });
    if (!isUtf8(encoded) || !isValidTopic(topic)) {
      const reason = `the broker sent the topic ${quoted(topic)}, which is empty, is not UTF-8, or holds +, # or NUL`;
      origin = { ...origin, unusable: { cause: "name", reason } };
    }
    const known = { origin, digests: this.#parts.seen.of(bytes, start, end) };
    if (encoded.length <= MAX_CACHED_TOPIC_LENGTH) this.#topics.set(encoded.toString("latin1"), known);
    return known;
  }
}
