import { Buffer } from "node:buffer";
import type { Frame } from "../../codec/framer.ts";
import { blankPublish, readPublish } from "../../codec/publish.ts";
import { protocolError, Reason } from "../../codec/reasons.ts";
import type { MessageOrigin, Qos } from "../../model/message.ts";
import { ByteRange, hashBytes, NO_BYTES } from "../../util/byte-ranges.ts";
import type { MqttClient } from "../connection/client.ts";
import { ClientRefusal } from "../refusals.ts";
import { copyContent, type MessageContent } from "../routing/publication.ts";

/** A client's PUBLISH. Its connection fills the same one for each packet, so whoever keeps it must copy it. */
export class Publish implements MessageContent {
  origin!: MessageOrigin;
  readonly raw = blankPublish();

  get topic(): string {
    return this.origin.topic;
  }

  /** Most are only queued, and so never need their payload as an array of its own. */
  get payload(): Uint8Array {
    return this.raw.payload.view();
  }

  get qos(): Qos {
    return this.raw.qos;
  }

  get retain(): boolean {
    return this.raw.retain;
  }

  get properties(): MessageContent["properties"] {
    return this.raw.properties;
  }

  copy(): Publish {
    const { payload, properties } = copyContent(this);
    const copy = new Publish();
    copy.origin = this.origin;
    Object.assign(copy.raw, this.raw, { payload: new ByteRange(payload), properties });
    return copy;
  }

  /** Lets the chunk of input that it came in be freed. */
  release(): void {
    this.raw.payload.moveTo(NO_BYTES.bytes, 0, 0);
    this.raw.properties = undefined;
  }
}

/** Fills and returns `publish`. */
export function parsePublish(client: MqttClient, frame: Frame, publish: Publish): Publish {
  const raw = readPublish(frame, client.version, publish.raw);
  const { topicStart, topicEnd, properties } = raw;
  const { topics } = client.context;
  if (properties?.subscriptionIdentifier !== undefined) {
    throw protocolError("a client's PUBLISH has a subscription identifier"); // [MQTT-3.3.4-6]
  }
  if (properties) checkResponseTopic(properties.responseTopic);
  if (properties?.topicAlias === undefined) {
    publish.origin = topics.find(client.identity, frame.bytes, topicStart, topicEnd);
  } else {
    const topic = client.aliases.resolve(properties.topicAlias, frame.bytes.subarray(topicStart, topicEnd));
    publish.origin = topics.find(client.identity, topic, 0, topic.length);
  }
  client.messages++;
  return publish;
}

/** It must be a topic that one can publish to [MQTT-3.3.2-14] [MQTT-4.7.3-1]. */
export function checkResponseTopic(topic: string | undefined): void {
  if (topic === "" || /[+#]/.test(topic ?? "")) throw protocolError("a response topic is empty, or has a wildcard");
}

/** Queues a message, passes it to subscribers, and prepares the acknowledgement that follows the next sync. */
export function handlePublish(client: MqttClient, publish: Publish): void {
  const { context, session, output } = client;
  const { origin } = publish;
  const { payload, qos, id } = publish.raw;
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
  else seq = context.intake.accept(origin, payload, qos);
  if (qos === 2) session.addReceipt(id, digest, seq);
  if (!origin.forbidden) context.router.publish(publish, session, seq);
  if (qos > 0) output.ack(ack, id);
}

/** For QoS 0 while the queue is blocked. Local subscribers still get it. */
export function deliverWithoutStoring({ context, session }: MqttClient, publish: Publish): void {
  context.intake.skip(clearsRetained(publish) ? "ignored" : "dropped");
  if (!publish.origin.forbidden) context.router.publish(publish, session);
}

function clearsRetained({ raw }: Publish): boolean {
  return raw.retain && raw.payload.length === 0;
}

/** Whether this is a QoS 2 message that was taken before. */
export function isRetry({ session }: MqttClient, publish: Publish): boolean {
  return publish.qos === 2 && session.receipts.get(publish.raw.id) === digestOf(publish);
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
