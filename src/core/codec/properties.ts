/** MQTT 5's properties: which packets may have each, and how its value is written (MQTT 5, section 2.2.2.2). */
import type { Packet } from "mqtt-packet";

/** A will has properties of its own, inside CONNECT. */
export type PropertyOwner = Packet["cmd"] | "will";

export interface PropertyRule {
  readonly name: string;
  /** A "flag" is one byte, 0 or 1. A number is the size of an integer in bytes. */
  readonly type: "flag" | 2 | 4 | "varint" | "text" | "binary" | "pair";
  /** Undefined if every packet with properties may have it. */
  readonly owners?: readonly PropertyOwner[];
  readonly mustNotBeZero?: boolean;
}

const MESSAGE = ["publish", "will"] as const;
const HANDSHAKE = ["connect", "connack"] as const;
const AUTHENTICATION = [...HANDSHAKE, "auth"] as const;
const REPLIES = [
  "connack",
  "puback",
  "pubrec",
  "pubrel",
  "pubcomp",
  "suback",
  "unsuback",
  "disconnect",
  "auth",
] as const;

export const SUBSCRIPTION_IDENTIFIER = 11;
export const AUTHENTICATION_METHOD = 21;
export const AUTHENTICATION_DATA = 22;

export const PROPERTY_RULES: Readonly<Record<number, PropertyRule>> = {
  1: { name: "Payload Format Indicator", type: "flag", owners: MESSAGE },
  2: { name: "Message Expiry Interval", type: 4, owners: MESSAGE },
  3: { name: "Content Type", type: "text", owners: MESSAGE },
  8: { name: "Response Topic", type: "text", owners: MESSAGE },
  9: { name: "Correlation Data", type: "binary", owners: MESSAGE },
  11: { name: "Subscription Identifier", type: "varint", owners: ["publish", "subscribe"], mustNotBeZero: true },
  17: { name: "Session Expiry Interval", type: 4, owners: [...HANDSHAKE, "disconnect"] },
  18: { name: "Assigned Client Identifier", type: "text", owners: ["connack"] },
  19: { name: "Server Keep Alive", type: 2, owners: ["connack"] },
  21: { name: "Authentication Method", type: "text", owners: AUTHENTICATION },
  22: { name: "Authentication Data", type: "binary", owners: AUTHENTICATION },
  23: { name: "Request Problem Information", type: "flag", owners: ["connect"] },
  24: { name: "Will Delay Interval", type: 4, owners: ["will"] },
  25: { name: "Request Response Information", type: "flag", owners: ["connect"] },
  26: { name: "Response Information", type: "text", owners: ["connack"] },
  28: { name: "Server Reference", type: "text", owners: ["connack", "disconnect"] },
  31: { name: "Reason String", type: "text", owners: REPLIES },
  33: { name: "Receive Maximum", type: 2, owners: HANDSHAKE, mustNotBeZero: true },
  34: { name: "Topic Alias Maximum", type: 2, owners: HANDSHAKE },
  // An alias of 0 has a reason code of its own, so it is refused where aliases are resolved.
  35: { name: "Topic Alias", type: 2, owners: ["publish"] },
  36: { name: "Maximum QoS", type: "flag", owners: ["connack"] },
  37: { name: "Retain Available", type: "flag", owners: ["connack"] },
  38: { name: "User Property", type: "pair" },
  39: { name: "Maximum Packet Size", type: 4, owners: HANDSHAKE, mustNotBeZero: true },
  40: { name: "Wildcard Subscription Available", type: "flag", owners: ["connack"] },
  41: { name: "Subscription Identifier Available", type: "flag", owners: ["connack"] },
  42: { name: "Shared Subscription Available", type: "flag", owners: ["connack"] },
};
