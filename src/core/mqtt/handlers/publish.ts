import { Buffer } from "node:buffer";
import type { Frame } from "../../codec/framer.ts";
import { type RawPublish, readPublish } from "../../codec/publish.ts";
import { protocolError, Reason } from "../../codec/reasons.ts";
import type { MessageOrigin, Qos } from "../../model/message.ts";
import { ByteRange, hashBytes } from "../../util/byte-ranges.ts";
import type { MqttClient } from "../connection/client.ts";
import { ClientRefusal } from "../refusals.ts";
import { copyContent, type MessageContent } from "../routing/publication.ts";

/** A client's PUBLISH. Most are only queued, and so never need their payload as an array of its own. */
export class Publish implements MessageContent {
  readonly origin: MessageOrigin;
  readonly id: number;
  readonly qos: Qos;
  readonly retain: boolean;
  readonly properties: MessageContent["properties"];
  readonly bytes: ByteRange;

  constructor(
    origin: MessageOrigin,
    { id, qos, retain, properties, payload }: Omit<RawPublish, "topicStart" | "topicEnd">,
  ) {
    this.origin = origin;
    this.id = id;
    this.qos = qos;
    this.retain = retain;
    this.properties = properties;
    this.bytes = payload;
  }

  get topic(): string {
    return this.origin.topic;
  }

  get payload(): Uint8Array {
    return this.bytes.view();
  }

  /** A copy, so that the chunk of input that it came in can be freed. */
  copy(): Publish {
    const copy = copyContent(this);
    return new Publish(this.origin, { ...copy, id: this.id, payload: new ByteRange(copy.payload) });
  }
}

export function parsePublish(client: MqttClient, frame: Frame): Publish {
  const raw = readPublish(frame, client.version);
  const { topicStart, topicEnd, properties } = raw;
  const { topics } = client.context;
  if (properties?.subscriptionIdentifier !== undefined) {
    throw protocolError("a client's PUBLISH has a subscription identifier"); // [MQTT-3.3.4-6]
  }
  if (properties) checkResponseTopic(properties.responseTopic);
  let origin: MessageOrigin;
  if (properties?.topicAlias === undefined) {
    origin = topics.find(client.identity, frame.bytes, topicStart, topicEnd);
  } else {
    const topic = client.aliases.resolve(properties.topicAlias, frame.bytes.subarray(topicStart, topicEnd));
    origin = topics.find(client.identity, topic, 0, topic.length);
  }
  client.messages++;
  return new Publish(origin, raw);
}

/** It must be a topic that one can publish to [MQTT-3.3.2-14] [MQTT-4.7.3-1]. */
export function checkResponseTopic(topic: string | undefined): void {
  if (topic === "" || /[+#]/.test(topic ?? "")) throw protocolError("a response topic is empty, or has a wildcard");
}

/** Queues a message, passes it to subscribers, and prepares the acknowledgement that follows the next sync. */
export function handlePublish(client: MqttClient, publish: Publish): void {
  const { context, session, output } = client;
  const { origin, bytes, qos, id } = publish;
  const ack = qos === 2 ? "pubrec" : "puback";
  const digest = qos === 2 ? digestOf(publish) : 0;
  if (qos === 2 && !isNewReceipt(client, id, digest)) {
    output.ack(ack, id); // [MQTT-4.3.3-10]
    return;
  }
  if (origin.forbidden) {
    context.refusals.note(
      "forbidden_publish",
      `The topic rules forbid ${origin.clientId} to publish to ${origin.topic}`,
    );
    // MQTT 3 and QoS 0 have no way to refuse, so such a message is queued, and becomes a reject.
    if (client.version === 5 && qos > 0) {
      client.ackWithFailure(ack, id, Reason.notAuthorized, "the topic rules forbid this topic");
      return;
    }
  }

  let seq: number | undefined;
  if (clearsRetained(publish) && !origin.forbidden) context.intake.skip("ignored");
  else seq = context.intake.accept(origin, bytes, qos);
  if (qos === 2) session.addReceipt(id, digest, seq);
  if (!origin.forbidden) context.router.publish(publish, session, seq);
  if (qos > 0) output.ack(ack, id);
}

/** For QoS 0 while the queue is blocked. Local subscribers still get it. */
export function deliverWithoutStoring({ context, session }: MqttClient, publish: Publish): void {
  context.intake.skip(clearsRetained(publish) ? "ignored" : "dropped");
  if (!publish.origin.forbidden) context.router.publish(publish, session);
}

function clearsRetained({ retain, bytes }: Publish): boolean {
  return retain && bytes.length === 0;
}

/** Whether this is a QoS 2 message that was taken before. */
export function isRetry({ session }: MqttClient, publish: Publish): boolean {
  return publish.qos === 2 && session.receipts.get(publish.id) === digestOf(publish);
}

/** A device that restarts in mid-exchange uses its ids again, and its new messages must not be taken for retries. */
function digestOf({ topic, payload }: Publish): number {
  const topicBytes = Buffer.from(topic);
  return hashBytes(hashBytes(0, topicBytes, 0, topicBytes.length), payload, 0, payload.length);
}

function isNewReceipt({ session, version, context }: MqttClient, id: number, digest: number): boolean {
  if (session.receipts.has(id)) return session.receipts.get(id) !== digest;
  const limit = context.settings.gateway_max_inflight;
  if (version === 5 && session.receipts.size >= limit) {
    const text = `it has more QoS 2 messages in flight than gateway_max_inflight (${limit})`;
    throw new ClientRefusal("inflight", Reason.receiveMaximumExceeded, text); // [MQTT-3.3.4-7]
  }
  return true;
}
