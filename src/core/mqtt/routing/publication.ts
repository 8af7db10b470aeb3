import { Buffer } from "node:buffer";
import type { IPublishPacket } from "mqtt-packet";
import type { Qos } from "../../model/message.ts";
import { asBuffer, decode, encode } from "../codec/packets.ts";
import { NEVER } from "../sweeper.ts";

/** About what the objects around one message cost, so that limits in bytes bound tiny messages too. */
const OVERHEAD_BYTES = 200;

type Properties = NonNullable<IPublishPacket["properties"]>;

/** A publish or a will, as a client sent it. Its bytes may be views of a much larger chunk. */
export interface Content {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly qos: Qos;
  readonly retain: boolean;
  readonly properties: Properties | undefined;
}

/** A message on its way to subscribers. It owns its bytes, and all its recipients share it. */
export interface Publication extends Content {
  /** Monotonic time. */
  readonly expiresAt: number;
}

/** Copies the bytes, and keeps the properties that are passed on to subscribers. */
export function detach({ topic, payload, qos, retain, properties }: Content): Content {
  return { topic, payload: new Uint8Array(payload), qos, retain, properties: properties && passedOn(properties) };
}

function passedOn(properties: Properties): Properties {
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

/** An expiry interval of 0 is none, as in Mosquitto. Taken at its word, the message could reach no one. */
export function toPublication(content: Content, now: number): Publication {
  return { ...detach(content), expiresAt: now + (content.properties?.messageExpiryInterval || NEVER) * 1000 };
}

/** The memory that a message is charged for. */
export function weigh({ topic, payload, properties }: Content): number {
  const { correlationData, ...texts } = properties ?? {};
  const propertyBytes = properties ? JSON.stringify(texts).length + (correlationData?.length ?? 0) : 0;
  return OVERHEAD_BYTES + topic.length + payload.length + propertyBytes;
}

/** The saved form: a line of JSON, then the message as an MQTT 5 PUBLISH. */
export function pack(header: object, { topic, payload, qos, retain, properties }: Content): Uint8Array {
  const packet = { topic, payload: asBuffer(payload), qos, retain, properties, dup: false, messageId: 1 };
  return Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), encode({ cmd: "publish", ...packet }, 5)]);
}

export function unpack<Header>(saved: string | Uint8Array): [Header, Content] {
  const bytes = Buffer.from(saved);
  const lineEnd = bytes.indexOf("\n");
  const { topic, payload, qos, retain, properties } = decode(bytes.subarray(lineEnd + 1), 5) as IPublishPacket;
  const content = detach({ topic, payload: Buffer.from(payload), qos, retain, properties });
  return [JSON.parse(bytes.toString("utf8", 0, lineEnd)), content];
}
