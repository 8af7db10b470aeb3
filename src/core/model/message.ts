import type { ByteRange } from "../util/byte-ranges.ts";
import { keyHash } from "../util/compact-map.ts";

export type Qos = 0 | 1 | 2;

/** Where a login was checked, which decides whose rights apply to its rows. */
export type Realm = "gateway" | "iotdb" | "local" | "anonymous";

/** Who published a message. */
export interface Publisher {
  readonly clientId: string;
  /** Empty for an anonymous client. */
  readonly username: string;
  readonly realm: Realm;
}

/** Who published, and where. Consecutive messages usually share one object. */
export interface MessageOrigin extends Publisher {
  readonly topic: string;
  /** Its `keyHash`. Several stages look up the topic of each message. */
  readonly topicHash: number;
  /** The topic rules refused it. MQTT 3 can only acknowledge, so the message is kept to become a reject. */
  readonly forbidden: boolean;
  /** Set for a message from another broker that could not be taken whole. It is kept to become a reject. */
  readonly unusable: { readonly cause: "limit" | "name"; readonly reason: string } | undefined;
}

export function newOrigin(
  topic: string,
  { clientId, username, realm }: Publisher,
  forbidden = false,
  unusable?: MessageOrigin["unusable"],
): MessageOrigin {
  return { topic, topicHash: keyHash(topic), clientId, username, realm, forbidden, unusable };
}

export function isSamePublisher(a: Publisher, b: Publisher): boolean {
  return a.clientId === b.clientId && a.username === b.username && a.realm === b.realm;
}

/** One MQTT publish, as the queue holds it. */
export interface Message {
  /** Its place in the queue. It rises by one a message, and a synced number is never used again. */
  readonly seq: number;
  readonly origin: MessageOrigin;
  readonly payload: ByteRange;
  readonly qos: Qos;
  /** Whole milliseconds since the epoch, distinct and rising within a topic unless `sharesTime`. */
  readonly receivedAt: number;
  /** A burst ran past the bound on drift, so an earlier message on the topic has this time too. */
  readonly sharesTime: boolean;
  /**
   * For at least this many milliseconds before `receivedAt`, the topic had no message. Rows that have no time of their
   * own may use that gap. Undefined for a message that a version without this field queued.
   */
  readonly gapBefore?: number | undefined;
  /** For a replayed reject, the `seq` it had when it first arrived. */
  readonly replayOf: number | undefined;
}
