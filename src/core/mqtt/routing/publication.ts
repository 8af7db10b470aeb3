import { Buffer } from "node:buffer";
import type { IPublishPacket } from "mqtt-packet";
import { asBuffer, decode, encode } from "../../codec/packets.ts";
import type { Qos } from "../../model/message.ts";
import { NEVER } from "../deadlines.ts";

/** About what the objects around one message cost, so that limits in bytes bound tiny messages too. */
const OVERHEAD_BYTES = 200;

type PublishProperties = NonNullable<IPublishPacket["properties"]>;

/** A publish or a will, as a client sent it. Its bytes may be views of a much larger chunk. */
export interface MessageContent {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly qos: Qos;
  readonly retain: boolean;
  readonly properties: PublishProperties | undefined;
}

/** A message on its way to subscribers. It owns its bytes, and all its recipients share it. */
export interface Publication extends MessageContent {
  /** Monotonic time. */
  readonly expiresAt: number;
}

/** Copies the bytes, and keeps the properties that are passed on to subscribers. */
export function copyContent({ topic, payload, qos, retain, properties }: MessageContent): MessageContent {
  return { topic, payload: new Uint8Array(payload), qos, retain, properties: properties && passedOn(properties) };
}

function passedOn(properties: PublishProperties): PublishProperties {
  const { payloadFormatIndicator, messageExpiryInterval, contentType, responseTopic, userProperties } = properties;
  const correlationData = properties.correlationData && asBuffer(new Uint8Array(properties.correlationData));
  const all = {
    payloadFormatIndicator,
    messageExpiryInterval,
    contentType,
    responseTopic,
    correlationData,
    userProperties,
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/** An expiry interval of 0 is none, as in Mosquitto. Otherwise the message would expire before any delivery. */
export function toPublication(content: MessageContent, now: number): Publication {
  return { ...copyContent(content), expiresAt: now + (content.properties?.messageExpiryInterval || NEVER) * 1000 };
}

/** The bytes that a message counts for, against the limits on memory. */
export function memoryCost({ topic, payload, properties }: MessageContent): number {
  const { correlationData, ...texts } = properties ?? {};
  const propertyBytes = properties ? JSON.stringify(texts).length + (correlationData?.length ?? 0) : 0;
  return OVERHEAD_BYTES + topic.length + payload.length + propertyBytes;
}

/** The saved form: a line of JSON, then the message as an MQTT 5 PUBLISH. */
export function pack(header: object, { topic, payload, qos, retain, properties }: MessageContent): Uint8Array {
  const packet = { topic, payload: asBuffer(payload), qos, retain, properties, dup: false, messageId: 1 };
  return Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), encode({ cmd: "publish", ...packet }, 5)]);
}

export function unpack<Header>(saved: string | Uint8Array): [Header, MessageContent] {
  const bytes = Buffer.from(saved);
  const lineEnd = bytes.indexOf("\n");
  const { topic, payload, qos, retain, properties } = decode(bytes.subarray(lineEnd + 1), 5) as IPublishPacket;
  const content = copyContent({ topic, payload: Buffer.from(payload), qos, retain, properties });
  return [JSON.parse(bytes.toString("utf8", 0, lineEnd)), content];
}
