import { createRequire } from "node:module";

const require = createRequire(import.meta.url);
const { encodePayload } = require("sparkplug-payload").get("spBv1.0");
const { Payload } = require("sparkplug-payload/lib/sparkplugPayloadProto").org.eclipse.tahu.protobuf;

/** Encodes a payload with Eclipse Tahu. Metrics are `{ name, alias, type, value }`, with 64-bit values as text. */
export function sparkplug(metrics, timestamp) {
  return Buffer.from(encodePayload({ timestamp, metrics }));
}

/** Encodes protobuf fields directly, to imitate other encoders: `{ alias: 1, intValue: 5 }`. */
export function rawSparkplug(metrics, rest = {}) {
  return Buffer.from(Payload.encode(Payload.fromObject({ metrics, ...rest })).finish());
}
